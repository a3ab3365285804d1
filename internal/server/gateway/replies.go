package gateway

import "github.com/hydradb/hydradb/internal/server/gateway/resp"

// These are the reply functions that many commands share. Each tells three outcomes apart: the request has succeeded,
// has failed, or was declined (see isFailure).

// replyOK writes OK, or a null if the request was declined.
func replyOK(w *resp.Writer, r *request) {
	switch {
	case r.err == nil:
		w.OK()
	case isFailure(r.err):
		w.Fail(errorText(r.err))
	default:
		w.Null()
	}
}

// replyValue writes the reply's Value, or a null if the request was declined.
func replyValue(w *resp.Writer, r *request) {
	switch {
	case r.err == nil:
		w.Bulk(r.reply.Value)
	case isFailure(r.err):
		w.Fail(errorText(r.err))
	default:
		w.Null()
	}
}

// replyResult writes the reply's Result, or 0 if the request was declined.
func replyResult(w *resp.Writer, r *request) {
	switch {
	case r.err == nil:
		w.Integer(r.reply.Result)
	case isFailure(r.err):
		w.Fail(errorText(r.err))
	default:
		w.Integer(0)
	}
}

// replyDone writes 1, or 0 if the request was declined.
func replyDone(w *resp.Writer, r *request) {
	if isFailure(r.err) {
		w.Fail(errorText(r.err))
		return
	}
	w.Boolean(r.err == nil)
}
