"""Prefect's temporary server, as a process that ends when its parent does, even a parent killed outright.

It prints its port, then serves until its standard input closes.
"""

import gc
import os
import socket
import threading


def serve() -> None:
    # On Windows, loading NumPy hangs while another thread waits on standard input. So wait on a duplicate.
    parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    listener = socket.socket()
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.bind(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)

    # Starting makes millions of objects that all stay. Looking for garbage among them only costs time.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(
        uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )

    def end_with_parent() -> None:
        os.read(parent, 1)
        server.should_exit = True

    threading.Thread(target=end_with_parent, daemon=True).start()
    server.run(sockets=[listener])


if __name__ == "__main__":
    serve()
