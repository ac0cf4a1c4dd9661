// Uses a server as an ordinary libnats program does, and prints what it sees.
// Usage: libnats_client URL [CA CERT KEY]

#include <nats/nats.h>
#include <stdio.h>
#include <stdlib.h>

enum { patience_ms = 60000, stream_length = 20000 };

static void check(natsStatus status) {
    if (status == NATS_OK) return;
    printf("failed: %s\n", natsStatus_GetText(status));
    exit(1);
}

static natsMsg* next(natsSubscription* subscription) {
    natsMsg* message = NULL;
    check(natsSubscription_NextMsg(&message, subscription, patience_ms));
    return message;
}

static int pending(natsSubscription* subscription) {
    int count = 0;
    check(natsSubscription_GetPending(subscription, &count, NULL));
    return count;
}

static void echo(natsConnection* connection, natsSubscription* subscription, natsMsg* request, void* unused) {
    (void)subscription, (void)unused;
    check(natsConnection_PublishString(connection, natsMsg_GetReply(request), natsMsg_GetData(request)));
    natsMsg_Destroy(request);
}

static void use_wildcards_and_headers(natsConnection* connection) {
    natsSubscription* subscription = NULL;
    natsMsg* sent = NULL;
    check(natsConnection_SubscribeSync(&subscription, connection, "room.*.heat"));
    check(natsConnection_PublishString(connection, "room.1.light", "no"));
    check(natsMsg_Create(&sent, "room.1.heat", NULL, "21", 2));
    check(natsMsgHeader_Set(sent, "Unit", "C"));
    check(natsConnection_PublishMsg(connection, sent));
    natsMsg* got = next(subscription);
    const char* unit = NULL;
    check(natsMsgHeader_Get(got, "Unit", &unit));
    printf("%s %s %s\n", natsMsg_GetSubject(got), natsMsg_GetData(got), unit);
}

static void use_requests(natsConnection* connection) {
    natsSubscription* service = NULL;
    natsMsg* reply = NULL;
    check(natsConnection_Subscribe(&service, connection, "echo", echo, NULL));
    check(natsConnection_RequestString(&reply, connection, "echo", "hello", patience_ms));
    const natsStatus unheard =
        natsConnection_RequestString(&(natsMsg*){NULL}, connection, "nobody", "", patience_ms);
    printf("%s, %s\n", natsMsg_GetData(reply), unheard == NATS_NO_RESPONDERS ? "no responders" : "?");
}

static void use_a_stream_and_a_queue(natsConnection* connection) {
    natsSubscription* all = NULL;
    natsSubscription* members[2] = {NULL, NULL};
    check(natsConnection_SubscribeSync(&all, connection, "jobs"));
    for (int i = 0; i != 2; ++i)
        check(natsConnection_QueueSubscribeSync(&members[i], connection, "jobs", "workers"));
    for (int i = 0; i != stream_length; ++i) check(natsConnection_Publish(connection, "jobs", &i, sizeof i));
    check(natsConnection_FlushTimeout(connection, patience_ms));
    int in_order = 0;
    while (pending(all) != 0 && *(const int*)natsMsg_GetData(next(all)) == in_order) ++in_order;
    const int one = pending(members[0]);
    const int other = pending(members[1]);
    printf("%d in order, %d %s\n", in_order, one + other,
           one != 0 && other != 0 ? "shared" : "to one member");
}

int main(int argc, char** argv) {
    natsOptions* options = NULL;
    natsConnection* connection = NULL;
    check(natsOptions_Create(&options));
    check(natsOptions_SetURL(options, argv[1]));
    check(natsOptions_SetTimeout(options, patience_ms));
    if (argc == 5) {
        check(natsOptions_SetSecure(options, true));
        check(natsOptions_LoadCATrustedCertificates(options, argv[2]));
        check(natsOptions_LoadCertificatesChain(options, argv[3], argv[4]));
    }
    check(natsConnection_Connect(&connection, options));
    use_wildcards_and_headers(connection);
    use_requests(connection);
    use_a_stream_and_a_queue(connection);
    natsConnection_Close(connection);
    return 0;
}
