"""A Flask site with Flask-Session's Redis store."""

import sys
from wsgiref.simple_server import make_server

import redis
from flask import Flask, redirect, request, session
from flask_session import Session

address, redis_address, ttl = sys.argv[1:]

app = Flask(__name__)
app.config.update(
    SESSION_TYPE="redis",
    SESSION_REDIS=redis.Redis.from_url(f"redis://{redis_address}"),
    SESSION_PERMANENT=False,
    SESSION_REFRESH_EACH_REQUEST=False,
    PERMANENT_SESSION_LIFETIME=int(ttl),
)
Session(app)


@app.get("/")
def home():
    if "user" not in session:
        return "", 401
    return session["user"] + session.get("notes", "")


@app.post("/note")
def note():
    session["notes"] = session.get("notes", "") + "+"
    return ""


@app.post("/login")
def login():
    session["user"] = request.form["user"]
    return redirect("/", 303)


@app.post("/logout")
def logout():
    session.clear()
    return redirect("/", 303)


host, port = address.split(":")
make_server(host, int(port), app).serve_forever()
