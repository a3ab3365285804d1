"""Uses a node through redis-py, as an application would. Arguments: HOST PORT."""

import sys

import redis


def check(host: str, port: int, protocol: int) -> None:
    r = redis.Redis(host=host, port=port, protocol=protocol, client_name="python")
    assert r.flushdb()
    assert r.set("greeting", "hello", ex=100)
    assert r.getex("greeting", persist=True) == b"hello"
    assert r.ttl("greeting") == -1
    assert r.hset("user", mapping={"name": "Ada", "visits": 1}) == 2
    assert r.hincrbyfloat("user", "visits", 0.5) == 1.5
    assert r.hgetall("user") == {b"name": b"Ada", b"visits": b"1.5"}
    for transaction in (True, False):
        with r.pipeline(transaction=transaction) as pipeline:
            for i in range(1000):
                pipeline.set(f"key{i}", i).incr(f"key{i}")
            assert pipeline.execute()[1::2] == list(range(1, 1001))
    assert len(set(r.scan_iter("key*"))) == 1000
    assert r.info()["db0"]["keys"] == r.dbsize() == 1002
    assert r.client_info()["name"] == "python"
    assert r.command()["get"]["arity"] == 2
    try:
        r.lpush("list", 1)
    except redis.ResponseError as error:
        assert "unknown command" in str(error)
    else:
        raise AssertionError("LPUSH has worked")


for version in (2, 3):
    check(sys.argv[1], int(sys.argv[2]), version)
print("ok")
