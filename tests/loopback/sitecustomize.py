"""Keep the engine's sockets on loopback in tests and benchmarks: it always binds 0.0.0.0."""

import zmq

_bind = zmq.Socket.bind
zmq.Socket.bind = lambda socket, address: _bind(socket, address.replace("0.0.0.0", "127.0.0.1"))
