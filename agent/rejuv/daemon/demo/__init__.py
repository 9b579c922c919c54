"""`rejuv demo`: the real agent, enforcing on a service that really leaks."""
