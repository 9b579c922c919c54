<?php
// As pooled.py with LEAK=one. PHP frees its own memory after each request, so this leaks in C.
$claim = getenv("CLAIM");
$holder = file_exists($claim) ? file_get_contents($claim) : "none";
if (!file_exists("/proc/$holder")) {
    file_put_contents($claim, getmypid());
}
$leaks = $holder == getmypid();
if ($leaks) {
    $c = FFI::cdef("void *malloc(size_t); void *memset(void *, int, size_t);", "libc.so.6");
    $c->memset($c->malloc(1 << 20), 1, 1 << 20);
}
usleep(200000);
echo getmypid(), " ", (int) $leaks;
