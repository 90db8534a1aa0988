"""A payment service. A request sums a customer's history, then holds one of three accounts' row locks."""

import contextlib
import os
import random
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from psycopg_pool import ConnectionPool

PORT = int(os.environ["PORT"])
SLOWDOWN = float(os.environ["SLOWDOWN"])
SCHEMA = """
create table accounts as select id, 0::bigint as balance from generate_series(1, 3) id;
create table payments as select id % 500 as customer, id % 97 as amount from generate_series(1, 200000) id;
create index on payments (customer);
analyze;
"""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self) -> None:
        customer, account = random.randrange(500), random.randint(1, 3)
        with pool.connection() as database:
            database.execute("select sum(amount) from payments where customer = %s", [customer]).fetchone()
            database.execute("update accounts set balance = balance + 1 where id = %s", [account])
            # This stands for the call to a bank, which is made inside the transaction.
            database.execute("select pg_sleep(%s)", [random.gammavariate(3, 0.008 * SLOWDOWN)])
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 512


if __name__ == "__main__":
    address = {"host": sys.argv[1], "port": PORT, "user": "ledger", "dbname": "postgres"}
    with ConnectionPool(kwargs=address, min_size=24) as pool, Server(("127.0.0.1", PORT), Handler) as server:
        pool.wait()
        with pool.connection() as database:
            database.execute(SCHEMA)
        print("listening", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
