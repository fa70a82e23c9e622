"""A Django site with the stock login. Only its settings differ between tests."""

import os
import sys
from wsgiref.simple_server import make_server

from django.conf import settings

address, redis_address, age, browser_cookie, directory = sys.argv[1:]

settings.configure(
    SECRET_KEY=os.urandom(16).hex(),
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{directory}/users"}},
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://{redis_address}/0"}},
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    SESSION_COOKIE_AGE=int(age),
    SESSION_EXPIRE_AT_BROWSER_CLOSE=browser_cookie == "true",
    DEBUG_PROPAGATE_EXCEPTIONS=True,
)

from django.contrib import auth
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path


def home(request):
    return HttpResponse(request.user.username, status=200 if request.user.is_authenticated else 401)


def login(request):
    user, _ = auth.get_user_model().objects.get_or_create(username=request.POST["user"])
    auth.login(request, user)
    return redirect("/")


def logout(request):
    auth.logout(request)
    return redirect("/")


urlpatterns = [path("", home), path("login", login), path("logout", logout)]

application = get_wsgi_application()
call_command("migrate", verbosity=0)
host, port = address.split(":")
make_server(host, int(port), application).serve_forever()
