import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import io.dapr.actors.ActorId;
import io.dapr.actors.ActorType;
import io.dapr.actors.client.ActorClient;
import io.dapr.actors.client.ActorProxyBuilder;
import io.dapr.actors.runtime.AbstractActor;
import io.dapr.actors.runtime.ActorRuntime;
import io.dapr.actors.runtime.ActorRuntimeContext;
import io.dapr.actors.runtime.Remindable;
import io.dapr.client.DaprClient;
import io.dapr.client.DaprClientBuilder;
import io.dapr.client.DaprPreviewClient;
import io.dapr.client.domain.DecryptRequestAlpha1;
import io.dapr.client.domain.DeleteJobRequest;
import io.dapr.client.domain.EncryptRequestAlpha1;
import io.dapr.client.domain.GetJobRequest;
import io.dapr.client.domain.HttpExtension;
import io.dapr.client.domain.JobSchedule;
import io.dapr.client.domain.ScheduleJobRequest;
import io.dapr.client.domain.State;
import io.dapr.client.domain.TransactionalStateOperation;
import io.dapr.client.domain.TransactionalStateOperation.OperationType;
import io.dapr.client.domain.UnlockResponseStatus;
import io.dapr.exceptions.DaprErrorDetails.ErrorDetailType;
import io.dapr.exceptions.DaprException;
import io.dapr.utils.TypeRef;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.InetSocketAddress;
import java.net.URI;
import java.time.Duration;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** Drives a sidecar with Dapr's Java SDK, as both a client and an HTTP app. It takes what berth run gives an app. */
public final class Main {
  private static final Set<String> INBOX = ConcurrentHashMap.newKeySet();

  private Main() {}

  public static void main(String[] args) {
    try (DaprClient client = new DaprClientBuilder().build();
        DaprPreviewClient preview = new DaprClientBuilder().buildPreviewClient()) {
      serve();
      client.waitForSidecar(60_000).block();
      until("the sidecar to meet the app", Main::sidecarIsReady);
      want(client.invokeMethod(System.getenv("APP_ID"), "echo", Map.of("n", 1), HttpExtension.POST, Map.class).block(), Map.of("n", 1));
      want(client.getSecret("vault", "password").block(), Map.of("password", "open sesame"));
      want(client.getMetadata().block().getSubscriptions().get(0).getTopic(), "orders");
      useState(client);
      usePubSub(client);
      useJobs(client);
      useLocks(preview);
      useCrypto(preview);
      useActors();
      System.out.println("all blocks work");
      System.exit(0);
    } catch (Exception | AssertionError failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }

  private static void useState(DaprClient client) {
    client.saveState("statestore", "a", "first").block();
    State<String> saved = client.getState("statestore", "a", String.class).block();
    want(saved.getValue(), "first");
    client.saveState("statestore", "a", saved.getEtag(), "second", null).block();
    want(failure(client.saveState("statestore", "a", saved.getEtag(), "stale", null)).getErrorCode(), "ABORTED");
    client.executeStateTransaction("statestore", List.of(
        new TransactionalStateOperation<>(OperationType.UPSERT, new State<>("b", "kept", (String) null)),
        new TransactionalStateOperation<>(OperationType.DELETE, new State<String>("a")))).block();
    List<State<String>> both = client.getBulkState("statestore", List.of("a", "b"), String.class).block();
    want(both.stream().map(State::getValue).toList(), Arrays.asList(null, "kept"));
    DaprException absent = failure(client.getState("absent", "a", String.class));
    want(absent.getErrorDetails().get(ErrorDetailType.ERROR_INFO, "reason", TypeRef.STRING), "DAPR_STATE_NOT_FOUND");
  }

  private static void usePubSub(DaprClient client) throws Exception {
    client.publishEvent("pubsub", "orders", Map.of("n", 1)).block();
    want(client.publishEvents("pubsub", "orders", "application/json", List.of(Map.of("n", 2), Map.of("n", 3))).block().getFailedEntries(), List.of());
    delivered("order 1", "order 2", "order 3");
  }

  private static void useJobs(DaprClient client) throws Exception {
    client.scheduleJob(new ScheduleJobRequest("later", JobSchedule.daily()).setRepeat(2)).block();
    want(client.getJob(new GetJobRequest("later")).block().getRepeats(), 2);
    client.deleteJob(new DeleteJobRequest("later")).block();
    client.scheduleJob(new ScheduleJobRequest("soon", Instant.now()).setData("payload".getBytes(UTF_8))).block();
    delivered("job soon payload");
  }

  private static void useLocks(DaprPreviewClient client) {
    want(client.tryLock("lockstore", "r", "a", 600).block(), true);
    want(client.tryLock("lockstore", "r", "b", 600).block(), false);
    want(client.unlock("lockstore", "r", "b").block(), UnlockResponseStatus.LOCK_BELONG_TO_OTHERS);
    want(client.unlock("lockstore", "r", "a").block(), UnlockResponseStatus.SUCCESS);
  }

  private static void useCrypto(DaprPreviewClient client) {
    byte[] plaintext = new byte[200_000];
    new Random(1).nextBytes(plaintext);
    byte[] sealed = join(client.encrypt(new EncryptRequestAlpha1("keys", Flux.just(plaintext), "k", "AES")));
    want(new String(sealed, 0, 14, UTF_8), "dapr.io/enc/v1");
    want(Arrays.equals(join(client.decrypt(new DecryptRequestAlpha1("keys", Flux.just(sealed)))), plaintext), true);
  }

  private static void useActors() throws Exception {
    try (ActorClient client = new ActorClient()) {
      Tally tally = new ActorProxyBuilder<>(Tally.class, client).build(new ActorId("t1"));
      want(List.of(tally.add(2), tally.add(3)), List.of(2, 5));
      tally.arm();
      delivered("timer bell", "reminder wake");
    }
  }

  /** An actor that keeps a sum. */
  @ActorType(name = "Tally")
  public interface Tally {
    int add(int n);

    void arm();

    void ring(String sound);
  }

  /** The actor's code. */
  public static final class TallyActor extends AbstractActor implements Tally, Remindable<String> {
    public TallyActor(ActorRuntimeContext<TallyActor> context, ActorId id) {
      super(context, id);
    }

    @Override
    public int add(int n) {
      int sum = n + (getActorStateManager().contains("sum").block() ? getActorStateManager().get("sum", int.class).block() : 0);
      getActorStateManager().set("sum", sum).block();
      return sum;
    }

    @Override
    public void arm() {
      registerActorTimer("timer", "ring", "bell", Duration.ofMillis(100), Duration.ofHours(1)).block();
      registerReminder("reminder", "wake", Duration.ofMillis(100), Duration.ofHours(1)).block();
    }

    @Override
    public void ring(String sound) {
      INBOX.add("timer " + sound);
    }

    @Override
    public TypeRef<String> getStateType() {
      return TypeRef.STRING;
    }

    @Override
    public Mono<Void> receiveReminder(String name, String state, Duration dueTime, Duration period) {
      return Mono.fromRunnable(() -> INBOX.add("reminder " + state));
    }
  }

  /** Serves the routes that the SDK's Spring module would, without Spring's start-up time. */
  private static void serve() throws IOException {
    ActorRuntime.getInstance().registerActor(TallyActor.class);
    HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(System.getenv("APP_PORT"))), 0);
    server.setExecutor(Executors.newCachedThreadPool());
    server.createContext("/", exchange -> {
      try (exchange) {
        byte[] reply = Objects.requireNonNullElse(answer(exchange), new byte[0]);
        exchange.sendResponseHeaders(200, reply.length == 0 ? -1 : reply.length);
        exchange.getResponseBody().write(reply);
      } catch (RuntimeException failure) {
        failure.printStackTrace();
      }
    });
    server.start();
  }

  private static byte[] answer(HttpExchange exchange) throws IOException {
    byte[] body = exchange.getRequestBody().readAllBytes();
    String[] path = exchange.getRequestURI().getPath().substring(1).split("/");
    ActorRuntime actors = ActorRuntime.getInstance();
    switch (path[0]) {
      case "dapr":
        return path[1].equals("config") ? actors.serializeConfig()
            : "[{\"pubsubname\":\"pubsub\",\"topic\":\"orders\",\"route\":\"/orders\"}]".getBytes(UTF_8);
      case "orders":
        INBOX.add("order " + new ObjectMapper().readTree(body).at("/data/n"));
        return null;
      case "job":
        INBOX.add("job " + path[1] + " " + new String(body, UTF_8));
        return null;
      case "actors":
        Mono<?> turn = path.length == 3 ? actors.deactivate(path[1], path[2]) : switch (path[4]) {
          case "timer" -> actors.invokeTimer(path[1], path[2], path[5], body);
          case "remind" -> actors.invokeReminder(path[1], path[2], path[5], body);
          default -> actors.invoke(path[1], path[2], path[4], body);
        };
        return (byte[]) turn.block();
      default:
        return body;
    }
  }

  private static boolean sidecarIsReady() throws IOException {
    URI health = URI.create("http://127.0.0.1:" + System.getenv("DAPR_HTTP_PORT") + "/v1.0/healthz");
    return ((HttpURLConnection) health.toURL().openConnection()).getResponseCode() == 204;
  }

  private static byte[] join(Flux<byte[]> pieces) {
    return pieces.collect(ByteArrayOutputStream::new, ByteArrayOutputStream::writeBytes).block().toByteArray();
  }

  private static DaprException failure(Mono<?> call) {
    try {
      call.block();
    } catch (DaprException expected) {
      return expected;
    }
    throw new AssertionError("the call succeeded");
  }

  private static void want(Object got, Object wanted) {
    if (!Objects.equals(got, wanted)) {
      throw new AssertionError("got " + got + ", want " + wanted);
    }
  }

  private static void delivered(String... lines) throws Exception {
    until(Arrays.toString(lines), () -> INBOX.containsAll(List.of(lines)));
  }

  private static void until(String what, Callable<Boolean> condition) throws Exception {
    for (Instant deadline = Instant.now().plusSeconds(60); !condition.call(); Thread.sleep(10)) {
      if (Instant.now().isAfter(deadline)) {
        throw new AssertionError("gave up waiting for " + what + "; the app has had " + INBOX);
      }
    }
  }
}
