"""Uses redis-py with its default settings. Arguments: host:port, a ruled key, the proxy's mode."""
import sys

import redis

address, key, mode = sys.argv[1:]
client = redis.Redis.from_url("redis://" + address)


def check(got, want):
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


check(client.set(key, "ann", ex=600), True)
check(client.get(key), b"ann")
check(client.get(key + ":missing"), None)
check(client.info()["tti_mode"], mode)
check(list(client.scan_iter(match="*" + key)), [key.encode()])

profile = key + ":profile"
check(client.pipeline().hset(profile, "visits", 1).hgetall(profile).execute(), [1, {b"visits": b"1"}])

with client.pipeline() as transaction:
    transaction.watch(profile)
    visits = int(transaction.hget(profile, "visits"))
    transaction.multi()
    check(transaction.hset(profile, "visits", visits + 1).execute(), [0])

subscription = client.pubsub()
subscription.subscribe(key)
check(subscription.get_message(timeout=30)["type"], "subscribe")
client.publish(key, "logout")
check(subscription.get_message(timeout=30)["data"], b"logout")
subscription.close()

if mode != "standalone":
    with client.lock("lock:" + key, timeout=60) as lock:  # released by a script
        check(lock.owned(), True)
    check(client.exists("lock:" + key), 0)
