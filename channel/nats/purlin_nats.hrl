%% What every process of the gateway is told. docs/nats.md explains the limits.
-record(gateway, {
    address :: inet:ip_address(),
    port :: inet:port_number(),
    %% The supervisor owns it, so that it outlives the listener.
    socket :: gen_tcp:socket(),
    %% These two are in funs, so that no crash report shows a secret.
    token = none :: fun(() -> binary()) | none,
    tls = none :: fun(() -> [ssl:tls_server_option()]) | none,
    limits :: purlin_nats:limits()
}).
