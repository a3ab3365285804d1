// Package retry holds a client's decisions on where a request goes, and on whether and when it is sent again. It has
// no goroutine, socket or clock: times, maps and replies go in, and decisions come out. So a simulator can run the
// rules that ship.
//
// A [Map] says which shard and node a key goes to, and [Map.Merge] which of two maps to believe. A [Survey] sums up
// what the nodes have answered when they were asked for the map. A [Call] follows one request over its attempts:
//
//	call.Begin(request, now, deadline)
//	for {
//		route := m.Routes[m.Find(hash)]
//		call.Address(route)
//		// Send call.Request to route.Node. If it cannot be sent, refresh the map.
//		// If it was sent and no reply comes: call.Lose(), and refresh the map.
//		// If a reply comes: call.Judge(route, reply), and stop unless the action is Again.
//		// Wait for call.NextPause(), or until the route is replaced.
//		// Stop unless call.Decide(situation) is GoOn. Then call.Unknown tells whether a write may have been applied.
//	}
//
// During any wait, [Call.Doubts] tells when to refresh the map. The caller gives each write its Caller and Number
// before Begin, and they stay the same in all attempts.
package retry
