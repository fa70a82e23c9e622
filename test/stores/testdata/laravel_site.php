<?php
// A Laravel site with the Redis session driver, and the prefixes and databases of a
// new Laravel 8 application.

use Illuminate\Http\RedirectResponse;
use Illuminate\Http\Request;
use Illuminate\Http\Response;
use Illuminate\Routing\Middleware\ThrottleRequests;
use Illuminate\Session\Middleware\StartSession;

require 'Illuminate/autoload.php';

[$host, $port] = explode(':', getenv('SITE_REDIS'));
$app = new Illuminate\Foundation\Application(__DIR__);
$app->instance('config', new Illuminate\Config\Repository([
    'database' => ['redis' => [
        'client' => 'phpredis',
        'options' => ['prefix' => 'laravel_database_'],
        'default' => ['host' => $host, 'port' => $port, 'database' => 0],
        'cache' => ['host' => $host, 'port' => $port, 'database' => 1],
    ]],
    'cache' => [
        'default' => 'redis',
        'prefix' => 'laravel_cache',
        'stores' => ['redis' => ['driver' => 'redis', 'connection' => 'cache', 'lock_connection' => 'default']],
    ],
    'session' => [
        'driver' => 'redis',
        'lifetime' => intdiv((int) getenv('SITE_TTL'), 60),
        'expire_on_close' => true,
        'lottery' => [2, 100],
        'cookie' => 'laravel_session',
        'path' => '/',
        'domain' => null,
    ],
]));
$app->instance('request', $request = Request::capture());
$app->register(Illuminate\Redis\RedisServiceProvider::class);
$app->register(Illuminate\Cache\CacheServiceProvider::class);
$app->register(Illuminate\Session\SessionServiceProvider::class);
$app->boot();

$app['router']->middleware(StartSession::class)->group(function ($router) {
    $router->get('/', function (Request $request) {
        $session = $request->session();
        return new Response($session->get('user') . $session->get('notes'), $session->has('user') ? 200 : 401);
    });
    $router->post('/login', function (Request $request) {
        $request->session()->migrate(true); // as Auth::login() does
        $request->session()->put('user', $request->input('user'));
        return new RedirectResponse('/', 303);
    });
    $router->post('/logout', function (Request $request) {
        $request->session()->invalidate();
        return new RedirectResponse('/', 303);
    });
    $router->post('/note', function (Request $request) {
        $request->session()->put('notes', $request->session()->get('notes') . '+');
    });
    $router->get('/throttled', fn () => '')->middleware(ThrottleRequests::class . ':100,1');
    // Answers with the milliseconds that its own lock has left.
    $router->get('/locked', function (Request $request) {
        return (string) app('redis')->pttl('laravel_cache:session:' . $request->session()->getId());
    })->block(50);
});
$app['router']->dispatch($request)->send();
