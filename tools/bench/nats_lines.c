// What `purlin pub` and `purlin sub` do, on NATS.
// Usage: nats_lines URL pub < LINES, or nats_lines URL sub COUNT > LINES

#include <nats/nats.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char subject[] = "bench";
static char stdio_buffer[1 << 18];
static long remaining;
static sem_t finished;

static void check(natsStatus status) {
    if (status == NATS_OK) return;
    fprintf(stderr, "nats_lines: %s\n", natsStatus_GetText(status));
    exit(1);
}

static void publish(natsConnection* connection) {
    setvbuf(stdin, stdio_buffer, _IOFBF, sizeof stdio_buffer);
    char* line = NULL;
    size_t capacity = 0;
    for (ssize_t size; (size = getline(&line, &capacity, stdin)) > 0;)
        check(natsConnection_Publish(connection, subject, line, (int)size - 1));
    check(natsConnection_FlushTimeout(connection, 60000));
    free(line);
}

static void print(natsConnection* connection, natsSubscription* subscription, natsMsg* message,
                  void* unused) {
    (void)connection, (void)subscription, (void)unused;
    fwrite_unlocked(natsMsg_GetData(message), 1, (size_t)natsMsg_GetDataLength(message), stdout);
    putchar_unlocked('\n');
    natsMsg_Destroy(message);
    if (--remaining == 0) sem_post(&finished);
}

static void subscribe(natsConnection* connection) {
    setvbuf(stdout, stdio_buffer, _IOFBF, sizeof stdio_buffer);
    sem_init(&finished, 0, 0);
    natsSubscription* subscription = NULL;
    check(natsConnection_Subscribe(&subscription, connection, subject, print, NULL));
    check(natsSubscription_SetPendingLimits(subscription, -1, -1));  // or it would drop messages
    check(natsConnection_Flush(connection));
    fputs("subscribed\n", stderr);
    sem_wait(&finished);
}

int main(int argc, char** argv) {
    if (argc < 3) return 2;
    natsConnection* connection = NULL;
    check(natsConnection_ConnectTo(&connection, argv[1]));
    if (argc == 4 && strcmp(argv[2], "sub") == 0) {
        remaining = strtol(argv[3], NULL, 10);
        subscribe(connection);
    } else {
        publish(connection);
    }
    return 0;
}
