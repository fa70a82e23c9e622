<?php
// A site with Symfony's session and its Redis handler. It rotates the id at login and
// invalidates it at logout, as Symfony's firewall does.

use Symfony\Component\HttpFoundation\Session\Session;
use Symfony\Component\HttpFoundation\Session\Storage\Handler\RedisSessionHandler;
use Symfony\Component\HttpFoundation\Session\Storage\NativeSessionStorage;

require 'Symfony/Component/HttpFoundation/autoload.php';

[$host, $port] = explode(':', getenv('SITE_REDIS'));
$redis = new Redis();
$redis->connect($host, (int) $port);
$options = ['cookie_lifetime' => 0, 'gc_maxlifetime' => getenv('SITE_TTL')];
$session = new Session(new NativeSessionStorage($options, new RedisSessionHandler($redis)));
$session->start();

$page = '';
switch ($_SERVER['REQUEST_URI']) {
    case '/login':
        $session->migrate(true);
        $session->set('user', $_POST['user']);
        header('Location: /', true, 303);
        break;
    case '/logout':
        $session->invalidate();
        header('Location: /', true, 303);
        break;
    case '/note':
        $session->set('notes', $session->get('notes') . '+');
        break;
    default:
        http_response_code($session->has('user') ? 200 : 401);
        $page = $session->get('user') . $session->get('notes');
}
$session->save();
echo $page;
