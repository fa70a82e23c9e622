"""Drives redis-py, with its default settings, by lines on standard input.

Arguments: a channel to subscribe to, host:port, and the primary's name if that is a sentinel.
Each line "get KEY" or "set KEY" is answered by "ok" or an error; "messages" by their count.
"""
import sys
import threading
import time

import redis

channel, address, *primary = sys.argv[1:]
host, port = address.split(":")
if primary:
    client = redis.Sentinel([(host, int(port))]).master_for(primary[0])
else:
    client = redis.Redis(host, int(port))
messages = []


def listen():
    while True:
        try:
            with client.pubsub(ignore_subscribe_messages=True) as subscription:
                subscription.subscribe(channel)
                for message in subscription.listen():
                    messages.append(message)
        except redis.ConnectionError:  # redis-py leaves subscribing again to the application
            time.sleep(0.05)


def run(command, key=None):
    if command == "messages":
        return len(messages)
    if command == "set":
        client.set(key, "v")
        return "ok"
    value = client.get(key)
    return "ok" if value == b"v" else f"got {value!r}"


threading.Thread(target=listen, daemon=True).start()
for line in sys.stdin:
    try:
        print(run(*line.split()), flush=True)
    except redis.RedisError as error:
        print(repr(error), flush=True)
