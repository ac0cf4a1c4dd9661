// One NATS client, to time any server with. Each mode prints one figure.
// Usage: nats_client URL stream|wildcard|queue|binary|subjects|requests COUNT

#include <nats/nats.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { payload_size = 128, subject_count = 64 };

static atomic_long remaining;
static sem_t finished;
static char payload[payload_size];

static void check(natsStatus status) {
    if (status == NATS_OK) return;
    fprintf(stderr, "nats_client: %s\n", natsStatus_GetText(status));
    exit(1);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void count(natsConnection* connection, natsSubscription* subscription, natsMsg* message,
                  void* unused) {
    (void)connection, (void)subscription, (void)unused;
    if (natsMsg_GetDataLength(message) != payload_size) check(NATS_ERR);
    natsMsg_Destroy(message);
    if (--remaining == 0) sem_post(&finished);
}

static void answer(natsConnection* connection, natsSubscription* subscription, natsMsg* message,
                   void* unused) {
    (void)subscription, (void)unused;
    check(natsConnection_Publish(connection, natsMsg_GetReply(message), payload, payload_size));
    natsMsg_Destroy(message);
}

static natsConnection* connect_to(const char* url, bool send_at_once) {
    natsOptions* options = NULL;
    natsConnection* connection = NULL;
    check(natsOptions_Create(&options));
    check(natsOptions_SetURL(options, url));
    check(natsOptions_SetSendAsap(options, send_at_once));
    check(natsConnection_Connect(&connection, options));
    return connection;
}

static void subscribe(natsConnection* connection, const char* subject, const char* queue,
                      natsMsgHandler handler) {
    natsSubscription* subscription = NULL;
    check(queue ? natsConnection_QueueSubscribe(&subscription, connection, subject, queue, handler, NULL)
                : natsConnection_Subscribe(&subscription, connection, subject, handler, NULL));
    check(natsSubscription_SetPendingLimits(subscription, -1, -1));  // or it would drop messages
    check(natsConnection_Flush(connection));
}

static void time_requests(const char* url, long total) {
    subscribe(connect_to(url, true), "bench.service", NULL, answer);
    natsConnection* caller = connect_to(url, true);
    const double began = now();
    for (long i = 0; i != total; ++i) {
        natsMsg* reply = NULL;
        check(natsConnection_Request(&reply, caller, "bench.service", payload, payload_size, 30000));
        natsMsg_Destroy(reply);
    }
    printf("%.0f\n", (double)total / (now() - began));
}

static void time_messages(const char* url, const char* mode, long total) {
    const bool many_subjects = strcmp(mode, "subjects") == 0;
    const bool is_queue = strcmp(mode, "queue") == 0;
    const char* interest = many_subjects || strcmp(mode, "wildcard") == 0 ? "bench.*" : "bench.0";
    char subjects[subject_count][16];
    for (int i = 0; i != subject_count; ++i)
        snprintf(subjects[i], sizeof subjects[i], "bench.%d", many_subjects ? i : 0);
    if (strcmp(mode, "binary") == 0)
        for (int i = 0; i != payload_size; ++i) payload[i] = (char)i;

    remaining = total;
    sem_init(&finished, 0, 0);
    for (int members = is_queue ? 2 : 1; members != 0; --members)
        subscribe(connect_to(url, false), interest, is_queue ? "workers" : NULL, count);
    natsConnection* publisher = connect_to(url, false);
    const double began = now();
    for (long i = 0; i != total; ++i)
        check(natsConnection_Publish(publisher, subjects[i % subject_count], payload, payload_size));
    check(natsConnection_FlushTimeout(publisher, 60000));
    sem_wait(&finished);
    printf("%.0f\n", (double)total / (now() - began));
}

int main(int argc, char** argv) {
    if (argc != 4) return 2;
    memset(payload, 'x', sizeof payload);
    const long total = strtol(argv[3], NULL, 10);
    if (strcmp(argv[2], "requests") == 0)
        time_requests(argv[1], total);
    else
        time_messages(argv[1], argv[2], total);
    return 0;
}
