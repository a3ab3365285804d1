// The one device, and what it says of itself.
#include "model.h"

struct device {
	struct ibv_context context;
	struct ibv_device description;
	int64_t removals; // before it appeared
};

// A device that has been removed never works again. The one that replaces it has a context of its own.
bool is_present(struct ibv_context *context) {
	return ((struct device *)context)->removals == fabric->link.removals && fabric->link.state != LINK_DEVICE_REMOVED;
}

static struct device *new_device(void) {
	struct device *device = calloc(1, sizeof *device);
	device->removals = fabric->link.removals;
	strcpy(device->description.name, "model0");
	device->description.node_type = fabric->profile.iwarp ? IBV_NODE_RNIC : IBV_NODE_CA;
	device->description.transport_type = fabric->profile.iwarp ? IBV_TRANSPORT_IWARP : IBV_TRANSPORT_IB;
	device->context.device = &device->description;
	device->context.num_comp_vectors = VECTORS;
	device->context.cmd_fd = -1;
	device->context.async_fd = -1;
	device->context.ops.post_send = post_sends;
	device->context.ops.post_recv = post_receives;
	device->context.ops.poll_cq = poll_completions;
	device->context.ops.req_notify_cq = arm_completions;
	if (fabric->profile.allocates_windows) {
		device->context.ops.alloc_mw = allocate_window;
		device->context.ops.dealloc_mw = free_window;
	}
	return device;
}

// present_device returns NULL while there is none.
struct ibv_context *present_device(void) {
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	static struct device *latest;
	if (fabric->link.state == LINK_DEVICE_REMOVED)
		return NULL;
	pthread_mutex_lock(&lock);
	if (!latest || latest->removals != fabric->link.removals)
		latest = new_device();
	struct ibv_context *context = &latest->context;
	pthread_mutex_unlock(&lock);
	return context;
}

int ibv_query_device(struct ibv_context *context, struct ibv_device_attr *out) {
	if (!is_present(context))
		return EIO;
	const struct profile *profile = &fabric->profile;
	*out = (struct ibv_device_attr){
		.max_qp = MAX_QUEUE_PAIRS,
		.max_qp_wr = MIN(profile->max_queue_depth, MAX_RECEIVES),
		.max_cqe = 1 << 16,
		.max_sge = 1,
		.max_mr = MAX_KEYS,
		.max_mr_size = UINT64_MAX,
		.max_qp_rd_atom = profile->max_read_depth,
		.max_qp_init_rd_atom = profile->max_read_depth,
		.atomic_cap = profile->iwarp ? IBV_ATOMIC_NONE : IBV_ATOMIC_HCA,
		.device_cap_flags = profile->advertises_windows ? IBV_DEVICE_MEM_WINDOW_TYPE_2B : 0,
		.phys_port_cnt = 1,
	};
	return 0;
}

const char *ibv_wc_status_str(enum ibv_wc_status status) {
	switch (status) {
	case IBV_WC_SUCCESS:
		return "success";
	case IBV_WC_LOC_PROT_ERR:
		return "local protection error";
	case IBV_WC_WR_FLUSH_ERR:
		return "Work Request Flushed Error";
	case IBV_WC_MW_BIND_ERR:
		return "memory management operation error";
	case IBV_WC_REM_INV_REQ_ERR:
		return "remote invalid request error";
	case IBV_WC_REM_ACCESS_ERR:
		return "remote access error";
	case IBV_WC_RETRY_EXC_ERR:
		return "transport retry counter exceeded";
	default:
		return "unknown";
	}
}
