<?php
// A PHP site with stock sessions. Only php.ini settings differ between tests.

function start(array $options = []): void
{
    if (!session_start($options)) {
        http_response_code(503);
        exit;
    }
}

switch ($_SERVER['REQUEST_URI']) {
    case '/login':
        start();
        $_SESSION['user'] = $_POST['user'];
        session_write_close();
        header('Location: /', true, 303);
        break;
    case '/logout':
        start();
        session_destroy();
        header('Location: /', true, 303);
        break;
    case '/note':
        start();
        $_SESSION['notes'] = ($_SESSION['notes'] ?? '') . '+';
        session_write_close();
        break;
    case '/crash': // dies holding the session's lock
        start();
        posix_kill(getmypid(), 9);
        break;
    default:
        start(['read_and_close' => true]);
        http_response_code(isset($_SESSION['user']) ? 200 : 401);
        echo $_SESSION['user'] ?? '', $_SESSION['notes'] ?? '';
}
