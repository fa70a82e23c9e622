"""A Django site with the stock login. Only its settings differ between tests."""

import sys
from wsgiref.simple_server import make_server

from django.conf import settings

address, redis_address, age, *flags = sys.argv[1:]

settings.configure(
    SECRET_KEY="shared by the servers of a test",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "file:users?mode=memory&cache=shared"}},
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://{redis_address}/0"}},
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    SESSION_COOKIE_AGE=int(age),
    SESSION_EXPIRE_AT_BROWSER_CLOSE="--expiring-cookie" not in flags,
    DEBUG_PROPAGATE_EXCEPTIONS=True,
)

from django.contrib import auth
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path


def home(request):
    if not request.user.is_authenticated:
        return HttpResponse(status=401)
    return HttpResponse(request.user.username + request.session.get("notes", ""))


def note(request):
    request.session["notes"] = request.session.get("notes", "") + "+"
    return HttpResponse()


def login(request):
    auth.login(request, auth.get_user_model().objects.get(username=request.POST["user"]))
    return redirect("/")


def logout(request):
    auth.logout(request)
    return redirect("/")


urlpatterns = [path("", home), path("note", note), path("login", login), path("logout", logout)]

application = get_wsgi_application()
call_command("migrate", verbosity=0)
auth.get_user_model().objects.create(username="alice")
host, port = address.split(":")
make_server(host, int(port), application).serve_forever()
