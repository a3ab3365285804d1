package wire

import (
	"slices"
	"testing"
	"time"
)

func sampleRequest() Request {
	request := NewSet([]byte("user:0000000042"), make([]byte, 100))
	request.ID = 7
	request.Caller = 8
	request.Number = 9
	return request
}

func sampleReply() Reply {
	grant := Grant{Lease: 200 * time.Millisecond, Epoch: 1, Buckets: 1024}
	return Reply{ID: 7, Version: 8, Grant: grant, Value: make([]byte, 100)}
}

func BenchmarkEncodeRequest(b *testing.B) {
	request := sampleRequest()
	var header [RequestHeaderSize]byte
	b.ReportAllocs()
	for b.Loop() {
		request.Header(&header)
	}
}

func BenchmarkDecodeRequest(b *testing.B) {
	request := sampleRequest()
	message := slices.Concat(request.Header(new([RequestHeaderSize]byte)), request.Key, request.Value)
	b.ReportAllocs()
	for b.Loop() {
		if !request.Decode(message) {
			b.Fatal("the request is malformed")
		}
	}
}

func BenchmarkEncodeReply(b *testing.B) {
	reply := sampleReply()
	var header [ReplyHeaderSize]byte
	b.ReportAllocs()
	for b.Loop() {
		reply.Header(&header)
	}
}

func BenchmarkDecodeReply(b *testing.B) {
	reply := sampleReply()
	message := slices.Concat(reply.Header(new([ReplyHeaderSize]byte)), reply.Value)
	b.ReportAllocs()
	for b.Loop() {
		if !reply.Decode(message) {
			b.Fatal("the reply is malformed")
		}
	}
}
