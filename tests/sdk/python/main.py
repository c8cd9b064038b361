"""Drives a sidecar with Dapr's Python SDK, as both a client and an app.

It takes what berth run gives an app. The app is FastAPI's or gRPC's, as APP_PROTOCOL says.
"""

import asyncio
import http.client
import json
import os
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from unittest.mock import patch

import grpc
import uvicorn
from dapr.actor import Actor, ActorId, ActorInterface, ActorProxy, Remindable, actormethod
from dapr.clients import DaprClient, Job
from dapr.clients.exceptions import DaprGrpcError
from dapr.clients.grpc._crypto import DecryptOptions, EncryptOptions
from dapr.clients.grpc._request import TransactionalStateOperation, TransactionOperationType
from dapr.clients.grpc._response import UnlockResponseStatus
from dapr.clients.grpc.subscription import Subscription
from dapr.ext.fastapi import DaprActor, DaprApp
from dapr.ext.grpc import App, InvokeMethodResponse
from fastapi import FastAPI, Request
from google.protobuf.any_pb2 import Any

APP_ID, APP_PORT = os.environ["APP_ID"], int(os.environ["APP_PORT"])
OVER_GRPC = os.environ["APP_PROTOCOL"] == "grpc"

inbox: list[str] = []


def until(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}; the app has had {inbox}"
        time.sleep(0.01)


def delivered(*lines: str) -> None:
    until(str(lines), lambda: all(line in inbox for line in lines))


def sidecar_is_ready() -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", int(os.environ["DAPR_HTTP_PORT"]))
    connection.request("GET", "/v1.0/healthz")
    return connection.getresponse().status == http.HTTPStatus.NO_CONTENT


def failure(call: Callable[[], object]) -> DaprGrpcError:
    try:
        call()
    except DaprGrpcError as error:
        return error
    raise AssertionError("the call succeeded")


class TallyInterface(ActorInterface):
    @actormethod(name="Add")
    async def add(self, n): ...

    @actormethod(name="Arm")
    async def arm(self): ...


class Tally(Actor, TallyInterface, Remindable):
    async def add(self, n):
        _, total = await self._state_manager.try_get_state("sum")
        await self._state_manager.set_state("sum", (total or 0) + n)
        return (total or 0) + n

    async def arm(self):
        soon, hourly = timedelta(milliseconds=100), timedelta(hours=1)
        await self.register_timer("timer", self.ring, "bell", soon, hourly)
        await self.register_reminder("reminder", b"wake", soon, hourly)

    async def ring(self, sound):
        inbox.append(f"timer {sound}")

    async def receive_reminder(self, name, state, due_time, period, ttl=None):
        inbox.append(f"reminder {state.decode()}")


def serve_http() -> None:
    app = FastAPI()
    asyncio.run(DaprActor(app).register_actor(Tally))

    @DaprApp(app).subscribe(pubsub="pubsub", topic="orders")
    async def order(request: Request):
        inbox.append(f"order {(await request.json())['data']['n']}")

    @app.post("/echo")
    async def echo(request: Request):
        return {"got": await request.json()}

    @app.post("/job/{name}")
    async def job(name: str, request: Request):
        inbox.append(f"job {name} {(await request.body()).decode()}")

    @app.post("/tick")
    async def tick():
        inbox.append("tick")

    uvicorn.run(app, host="127.0.0.1", port=APP_PORT, log_level="warning")


def serve_grpc() -> None:
    app = App()

    @app.subscribe(pubsub_name="pubsub", topic="orders")
    def order(event):
        inbox.append(f"order {json.loads(event.Data())['n']}")

    @app.method("echo")
    def echo(request):
        return InvokeMethodResponse(json.dumps({"got": json.loads(request.text())}), "application/json")

    @app.job_event("soon")
    def job(event):
        inbox.append(f"job {event.name} {event.get_data_as_string()}")

    @app.binding("tick")
    def tick(request):
        inbox.append("tick")

    app.run(APP_PORT, "127.0.0.1")


def use_state(client: DaprClient) -> None:
    client.save_state("statestore", "a", "first")
    saved = client.get_state("statestore", "a")
    assert saved.text() == "first"
    client.save_state("statestore", "a", "second", etag=saved.etag)
    assert failure(lambda: client.save_state("statestore", "a", "stale", etag=saved.etag)).code() == grpc.StatusCode.ABORTED
    client.execute_state_transaction(
        "statestore",
        [TransactionalStateOperation("b", "kept"), TransactionalStateOperation("a", operation_type=TransactionOperationType.delete)],
    )
    assert [item.data for item in client.get_bulk_state("statestore", ["a", "b"]).items] == [b"", b"kept"]
    assert failure(lambda: client.get_state("absent", "a")).error_code() == "DAPR_STATE_NOT_FOUND"


def use_pubsub(client: DaprClient) -> None:
    client.publish_event("pubsub", "orders", '{"n":1}', data_content_type="application/json")
    assert not client.publish_events("pubsub", "orders", ['{"n":2}', '{"n":3}'], data_content_type="application/json").failed_entries
    delivered("order 1", "order 2", "order 3")

    # The SDK closes its own side of a new stream if its sending thread runs before it has marked the stream active.
    with patch.object(Subscription, "_is_stream_active", return_value=True):
        stream = client.subscribe("pubsub", "news")
    client.publish_event("pubsub", "news", "extra", data_content_type="text/plain")
    message = stream.next_message()
    assert message is not None and message.data() == "extra"
    stream.respond_success(message)
    stream.close()


def use_jobs(client: DaprClient) -> None:
    client.schedule_job(Job("later", schedule="@daily", repeats=2))
    assert (client.get_job("later").schedule, client.get_job("later").repeats) == ("@daily", 2)
    client.delete_job("later")
    assert failure(lambda: client.get_job("later")).error_code() == "DAPR_SCHEDULER_GET_JOB"
    client.schedule_job(Job("soon", due_time="0s", data=Any(value=b"payload")))
    delivered("job soon payload")


def use_locks(client: DaprClient) -> None:
    assert client.try_lock("lockstore", "r", "a", 600).success
    assert not client.try_lock("lockstore", "r", "b", 600).success
    assert client.unlock("lockstore", "r", "b").status == UnlockResponseStatus.lock_belongs_to_others
    assert client.unlock("lockstore", "r", "a").status == UnlockResponseStatus.success


def use_crypto(client: DaprClient) -> None:
    plaintext = os.urandom(200_000)
    sealed = client.encrypt(plaintext, EncryptOptions("keys", "k", "AES")).read()
    assert sealed.startswith(b"dapr.io/enc/v1")
    assert client.decrypt(sealed, DecryptOptions("keys")).read() == plaintext


def use_bindings_and_configuration(client: DaprClient) -> None:
    """The SDK sends no API token with a subscription to configuration, so this makes none."""
    assert client.get_configuration("configstore", ["colour"]).items["colour"].value == "red"
    reply = client.invoke_binding("hook", "post", '{"n":1}')
    assert (reply.json(), reply.binding_metadata["statusCode"]) == ({"n": 1}, "200")
    delivered("tick")


async def use_actors() -> None:
    tally = ActorProxy.create("Tally", ActorId("t1"), TallyInterface)
    assert [await tally.Add(2), await tally.Add(3)] == [2, 5]
    await tally.Arm()
    delivered("timer bell", "reminder wake")


def main() -> None:
    threading.Thread(target=serve_grpc if OVER_GRPC else serve_http, daemon=True).start()
    with DaprClient() as client:
        until("the sidecar to meet the app", sidecar_is_ready)
        reply = client.invoke_method(APP_ID, "echo", '{"n":1}', content_type="application/json", http_verb="POST")
        assert reply.json() == {"got": {"n": 1}}
        for use in (use_state, use_pubsub, use_jobs, use_locks, use_crypto, use_bindings_and_configuration):
            use(client)
        assert client.get_secret("vault", "password").secret == {"password": "open sesame"}
        assert client.get_metadata().application_id == APP_ID
    if not OVER_GRPC:  # the SDK hosts actors only over HTTP
        asyncio.run(use_actors())
    print("all blocks work", flush=True)


if __name__ == "__main__":
    main()
