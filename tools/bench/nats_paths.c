// What channel_paths.erl does, on NATS.
// Usage: nats_paths URL single|round_trip|durable COUNT [IN_FLIGHT]; it prints seconds.

#include <nats/nats.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char payload[128];
static long remaining;
static sem_t finished;

static void check(natsStatus status) {
    if (status == NATS_OK) return;
    fprintf(stderr, "nats_paths: %s\n", natsStatus_GetText(status));
    exit(1);
}

/// Without `sends_at_once`, the client gathers what is published within a millisecond.
static natsConnection* connect_to(const char* url, bool sends_at_once) {
    natsOptions* options = NULL;
    natsConnection* connection = NULL;
    check(natsOptions_Create(&options));
    check(natsOptions_SetURL(options, url));
    check(natsOptions_SetSendAsap(options, sends_at_once));
    check(natsConnection_Connect(&connection, options));
    natsOptions_Destroy(options);
    return connection;
}

/// Passes the message on to the subject `next`, if there is one.
static void take(natsConnection* connection, natsSubscription* subscription, natsMsg* message, void* next) {
    (void)subscription;
    if (next) check(natsConnection_Publish(connection, next, natsMsg_GetData(message), sizeof payload));
    natsMsg_Destroy(message);
    if ((!next || strcmp(next, "bench") == 0) && --remaining == 0) sem_post(&finished);
}

static void subscribe(natsConnection* connection, const char* subject, char* next) {
    natsSubscription* subscription = NULL;
    check(natsConnection_Subscribe(&subscription, connection, subject, take, next));
    check(natsSubscription_SetPendingLimits(subscription, -1, -1));  // or it would drop messages
    check(natsConnection_Flush(connection));
}

static int64_t single(const char* url, long count) {
    natsConnection* publisher = connect_to(url, false);
    subscribe(connect_to(url, false), "bench", NULL);
    const int64_t began = nats_NowInNanoSeconds();
    for (long sent = 0; sent < count; ++sent)
        check(natsConnection_Publish(publisher, "bench", payload, sizeof payload));
    sem_wait(&finished);
    return nats_NowInNanoSeconds() - began;
}

static int64_t round_trip(const char* url) {
    natsConnection* caller = connect_to(url, true);
    subscribe(caller, "echo", "bench");
    subscribe(connect_to(url, true), "bench", "echo");
    const int64_t began = nats_NowInNanoSeconds();
    check(natsConnection_Publish(caller, "bench", payload, sizeof payload));
    sem_wait(&finished);
    return nats_NowInNanoSeconds() - began;
}

static int64_t durable(const char* url, long count, long in_flight) {
    jsOptions options;
    jsOptions_Init(&options);
    options.PublishAsync.MaxPending = in_flight;
    options.PublishAsync.StallWait = 60000;
    jsCtx* context = NULL;
    check(natsConnection_JetStream(&context, connect_to(url, in_flight == 1), &options));
    jsStreamConfig stream;
    jsStreamConfig_Init(&stream);
    stream.Name = "stored";
    check(js_AddStream(NULL, context, &stream, NULL, NULL));

    const int64_t began = nats_NowInNanoSeconds();
    for (long sent = 0; sent < count; ++sent)
        check(in_flight == 1 ? js_Publish(NULL, context, "stored", payload, sizeof payload, NULL, NULL)
                             : js_PublishAsync(context, "stored", payload, sizeof payload, NULL));
    check(js_PublishAsyncComplete(context, NULL));
    const int64_t elapsed = nats_NowInNanoSeconds() - began;

    jsStreamInfo* info = NULL;
    check(js_GetStreamInfo(&info, context, "stored", NULL, NULL));
    check(info->State.Msgs == (uint64_t)count ? NATS_OK : NATS_ERR);
    jsStreamInfo_Destroy(info);
    check(js_DeleteStream(context, "stored", NULL, NULL));
    return elapsed;
}

int main(int argc, char** argv) {
    if (argc < 4) return 2;
    memset(payload, 'x', sizeof payload);
    sem_init(&finished, 0, 0);
    const long count = remaining = strtol(argv[3], NULL, 10);
    const int64_t elapsed = argc == 5 ? durable(argv[1], count, strtol(argv[4], NULL, 10))
                            : strcmp(argv[2], "single") == 0 ? single(argv[1], count)
                                                             : round_trip(argv[1]);
    printf("%f\n", (double)elapsed / 1e9);
    return 0;
}
