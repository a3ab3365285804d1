// Completion queues, their events, and the receive queues that feed them.
//
// The completion of a send is queued when the request is executed, and stays hidden until it is due. The completion of
// a receive is made up by the poll that finds an arrival in the fabric.
#include "model.h"

#include <sys/socket.h>

struct channel {
	struct ibv_comp_channel public;
	uint32_t number;
};

struct event {
	uint32_t queue_index;
	int64_t due;
};

static struct completion_queue *_Atomic own_queues[MAX_COMPLETION_QUEUES];

struct ibv_comp_channel *ibv_create_comp_channel(struct ibv_context *context) {
	if (!is_present(context))
		return FAIL(EIO, NULL);
	uint32_t number = new_serial();
	int mailbox = bind_mailbox('c', number);
	if (mailbox < 0)
		return NULL;
	struct channel *channel = calloc(1, sizeof *channel);
	channel->public.context = context;
	channel->public.fd = mailbox;
	channel->number = number;
	return &channel->public;
}

int ibv_destroy_comp_channel(struct ibv_comp_channel *public) {
	remove_mailbox('c', ((struct channel *)public)->number);
	close(public->fd);
	free(public);
	return 0;
}

struct ibv_cq *ibv_create_cq(struct ibv_context *context, int depth, void *user, struct ibv_comp_channel *channel, int vector) {
	if (!is_present(context))
		return FAIL(EIO, NULL);
	if (depth < 1 || vector < 0 || vector >= VECTORS)
		return FAIL(EINVAL, NULL);
	uint32_t index = claim_slot(fabric->completion_queues, sizeof(struct shared_completion_queue),
	                            MAX_COMPLETION_QUEUES, &fabric->completion_queue_cursor);
	if (index == 0)
		return FAIL(ENOMEM, NULL);
	struct shared_completion_queue *shared = &fabric->completion_queues[index];
	shared->armed = false;
	shared->channel = channel ? ((struct channel *)channel)->number : 0;
	shared->vector = vector;

	struct completion_queue *queue = calloc(1, sizeof *queue);
	queue->public = (struct ibv_cq){.context = context, .channel = channel, .cq_context = user, .cqe = depth};
	queue->index = index;
	queue->entries = calloc(depth, sizeof(struct completion));
	pthread_mutex_init(&queue->lock, NULL);
	own_queues[index] = queue;
	return &queue->public;
}

int ibv_destroy_cq(struct ibv_cq *public) {
	struct completion_queue *queue = (struct completion_queue *)public;
	if (queue->receivers)
		return EBUSY;
	own_queues[queue->index] = NULL;
	fabric->completion_queues[queue->index].armed = false;
	fabric->completion_queues[queue->index].owner = 0;
	free(queue->entries);
	free(queue);
	return 0;
}

// raise_event uses up the queue's request for an event, and reports whether there was one.
bool raise_event(uint32_t queue_index, int64_t due) {
	struct shared_completion_queue *shared = &fabric->completion_queues[queue_index];
	if (!shared->armed || !atomic_exchange(&shared->armed, false))
		return false;
	COUNT(events_by_vector[shared->vector]);
	struct event event = {.queue_index = queue_index, .due = due};
	mail('c', shared->channel, &event, sizeof event);
	return true;
}

int ibv_get_cq_event(struct ibv_comp_channel *channel, struct ibv_cq **out, void **user) {
	for (;;) {
		struct event event;
		if (recv(channel->fd, &event, sizeof event, 0) != sizeof event)
			return -1;
		struct completion_queue *queue = own_queues[event.queue_index];
		if (!queue)
			continue;
		while (now() < event.due) {
			// The event was sent at the post. Waking up has mostly taken longer than the latency.
		}
		*out = &queue->public;
		*user = queue->public.cq_context;
		return 0;
	}
}

void ibv_ack_cq_events(struct ibv_cq *queue, unsigned count) { queue->comp_events_completed += count; }

static struct completion *entry_at(struct completion_queue *queue, uint64_t position) {
	return &queue->entries[position % queue->public.cqe];
}

// Completions that are there already raise no event: the caller has to poll once more.
int arm_completions(struct ibv_cq *public, int solicited_only) {
	struct completion_queue *queue = (struct completion_queue *)public;
	if (solicited_only || !public->channel)
		return EINVAL;
	pthread_mutex_lock(&queue->lock);
	fabric->completion_queues[queue->index].armed = true;
	int64_t time = now();
	for (uint64_t position = queue->head; position < queue->tail; position++) {
		int64_t due = entry_at(queue, position)->due;
		if (due > time && raise_event(queue->index, due))
			COUNT(send_events);
	}
	pthread_mutex_unlock(&queue->lock);
	return 0;
}

void complete(struct ibv_cq *public, const struct completion *entry) {
	struct completion_queue *queue = (struct completion_queue *)public;
	pthread_mutex_lock(&queue->lock);
	if (queue->tail - queue->head == (uint64_t)public->cqe)
		queue->overrun = true;
	else
		*entry_at(queue, queue->tail++) = *entry;
	if (raise_event(queue->index, entry->due))
		COUNT(send_events);
	pthread_mutex_unlock(&queue->lock);
}

static bool take_send(struct completion_queue *queue, int64_t time, struct ibv_wc *out) {
	const struct completion *entry = entry_at(queue, queue->head);
	if (queue->head == queue->tail || entry->due > time)
		return false;
	*out = entry->wc;
	entry->queue_pair->freed = entry->frees_slots_to;
	queue->head++;
	return true;
}

static bool take_receive(struct queue_pair *queue_pair, struct ibv_wc *out) {
	const struct shared_queue_pair *shared = queue_pair->shared;
	bool arrived = queue_pair->received < shared->arrived;
	bool flushed = shared->failed && queue_pair->received < shared->receives_posted;
	if (!arrived && !flushed)
		return false;
	*out = (struct ibv_wc){
		.wr_id = queue_pair->receive_ids[queue_pair->received % queue_pair->capacity.max_recv_wr],
		.status = arrived ? IBV_WC_SUCCESS : IBV_WC_WR_FLUSH_ERR,
		.opcode = IBV_WC_RECV_RDMA_WITH_IMM,
		.wc_flags = IBV_WC_WITH_IMM,
		.imm_data = shared->immediates[queue_pair->received % MAX_RECEIVES],
		.qp_num = queue_pair->public.qp_num,
	};
	queue_pair->received++;
	return true;
}

int poll_completions(struct ibv_cq *public, int count, struct ibv_wc *out) {
	struct completion_queue *queue = (struct completion_queue *)public;
	int found = 0;
	pthread_mutex_lock(&queue->lock);
	int64_t time = queue->head < queue->tail ? now() : 0;
	while (found < count && take_send(queue, time, &out[found]))
		found++;
	for (struct queue_pair *receiver = queue->receivers; receiver; receiver = receiver->next_receiver)
		while (found < count && take_receive(receiver, &out[found]))
			found++;
	bool ruined = queue->overrun;
	pthread_mutex_unlock(&queue->lock);
	return ruined ? -EOVERFLOW : found;
}

int post_receives(struct ibv_qp *public, struct ibv_recv_wr *request, struct ibv_recv_wr **bad) {
	struct queue_pair *queue_pair = (struct queue_pair *)public;
	struct completion_queue *queue = (struct completion_queue *)public->recv_cq;
	uint32_t depth = queue_pair->capacity.max_recv_wr;
	pthread_mutex_lock(&queue->lock);
	uint64_t posted = queue_pair->shared->receives_posted;
	for (; request && posted - queue_pair->received < depth; request = request->next)
		queue_pair->receive_ids[posted++ % depth] = request->wr_id;
	queue_pair->shared->receives_posted = posted;
	pthread_mutex_unlock(&queue->lock);
	*bad = request;
	return request ? ENOMEM : 0;
}

void attach_queue_pair(struct queue_pair *queue_pair) {
	struct completion_queue *queue = (struct completion_queue *)queue_pair->public.recv_cq;
	queue_pair->shared->receive_queue = queue->index;
	pthread_mutex_lock(&queue->lock);
	queue_pair->next_receiver = queue->receivers;
	queue->receivers = queue_pair;
	pthread_mutex_unlock(&queue->lock);
}

// detach_queue_pair drops its completions too.
void detach_queue_pair(struct queue_pair *queue_pair) {
	struct completion_queue *queue = (struct completion_queue *)queue_pair->public.recv_cq;
	pthread_mutex_lock(&queue->lock);
	struct queue_pair **place = &queue->receivers;
	while (*place != queue_pair)
		place = &(*place)->next_receiver;
	*place = queue_pair->next_receiver;
	pthread_mutex_unlock(&queue->lock);

	queue = (struct completion_queue *)queue_pair->public.send_cq;
	pthread_mutex_lock(&queue->lock);
	uint64_t kept = queue->head;
	for (uint64_t position = queue->head; position < queue->tail; position++)
		if (entry_at(queue, position)->queue_pair != queue_pair)
			*entry_at(queue, kept++) = *entry_at(queue, position);
	queue->tail = kept;
	pthread_mutex_unlock(&queue->lock);
}
