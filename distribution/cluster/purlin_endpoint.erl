%% The two processes behind a connection. The watcher ticks and answers net_kernel. The writer only lends its
%% turns on a scheduler to batched writes. They are linked, and the connection lasts as long as they do.
-module(purlin_endpoint).

-export([run/2, traffic/1]).

-include_lib("kernel/include/net_address.hrl").

-record(watch, {kernel :: pid(),
                handle :: erlang:dist_handle(),
                visible :: boolean(),
                patience :: pos_integer(),  % in ticks
                silent = 0 :: non_neg_integer(),
                reads = 0 :: non_neg_integer(),
                writes = 0 :: non_neg_integer()}).

%% Becomes the watcher of a connection whose handshake is done.
-spec run(purlin_handshake:wire(), purlin_handshake:facts()) -> no_return().
run(#{socket := Socket, kernel := Kernel, transport := Transport}, #{visible := Visible} = Facts) ->
    Node = binary_to_atom(maps:get(name, Facts), latin1),
    Peer = case purlin_socket:address(Socket, peer) of
               {ok, Found} -> Found;
               {error, _} -> exit(connection_closed)
           end,
    NamedMe = node() =:= nonode@nohost andalso
        erlang:setnode(binary_to_atom(maps:get(own_name, Facts), latin1), maps:get(own_creation, Facts)),
    Writer = spawn_opt(timer, sleep, [infinity], [link, {priority, max}]),
    Handle = try erlang:setnode(Node, Writer, {maps:get(flags, Facts), maps:get(creation, Facts)})
             catch error:badarg -> exit(connection_setup_failed)
             end,
    [_, Host] = string:split(atom_to_list(Node), "@"),
    Address = #net_address{address = Peer, host = Host, protocol = Transport,
                           family = case Peer of {{_, _, _, _}, _} -> inet; _ -> inet6 end},
    Kernel ! {self(), {nodeup, Node, Address, case Visible of true -> normal; false -> hidden end, NamedMe}},
    Patience = receive
                   {Kernel, inserted, Intensity} -> Intensity;
                   {Kernel, bad_request} -> exit(connection_setup_failed)
               end,
    process_flag(trap_exit, true),
    carry(Handle, Socket) orelse exit(Writer, connection_closed),
    Reason = watch(#watch{kernel = Kernel, handle = Handle, visible = Visible, patience = Patience}),
    exit(Writer, Reason),
    report(#{node => Node, address => purlin_cluster_errors:address(Peer), transport => Transport}, Visible, Reason),
    exit(Reason).

watch(#watch{kernel = Kernel, handle = Handle} = Watch) ->
    receive
        {'EXIT', _, Reason} ->
            Reason;
        {Kernel, disconnect} ->
            disconnected;
        {Kernel, tick} ->
            case on_tick(Watch) of
                #watch{silent = Patience, patience = Patience} -> net_tick_timeout;
                Next -> watch(Next)
            end;
        {Kernel, aux_tick} ->
            tick(Handle),
            watch(Watch);
        {From, get_status} ->
            From ! {self(), get_status, erlang:delete_element(4, erlang:dist_get_stat(Handle))},
            watch(Watch);
        {From, Ref, {_SetOrGetOptions, _}} ->
            From ! {Ref, {error, enotsup}},
            watch(Watch)
    end.

%% A hidden peer may be a C node, which ticks only in answer to a tick.
on_tick(#watch{handle = Handle, visible = Visible, reads = OldReads, writes = OldWrites, silent = Silent} = Watch) ->
    {ok, Reads, Writes, Queued} = erlang:dist_get_stat(Handle),
    Heard = Reads =/= OldReads,
    Ticks = case (Writes =:= OldWrites andalso Queued =:= 0) orelse not (Visible orelse Heard) of
                true -> tick(Handle), 1;
                false -> 0
            end,
    Watch#watch{reads = Reads, writes = Writes + Ticks, silent = case Heard of true -> 0; false -> Silent + 1 end}.

report(#{node := Node} = Endpoint, Visible, Reason) ->
    Orderly = lists:member(Reason, [disconnect, disconnected, shutdown, net_kernel_terminated]) orelse
        Reason =:= connection_closed andalso not (Visible andalso purlin_members:is_expected(Node)),
    Orderly orelse Reason =:= connection_closed orelse
        logger:error("~ts", [purlin_cluster_errors:lost(Endpoint, Reason)]),
    Orderly orelse purlin_failure_hub:report(#{kind => endpoint, actor => self(), path => [endpoint, Node],
                                               reason => Reason, endpoint => Endpoint}).

%%% Natives

%% Of the present connection with Node; zeros if there is none.
-spec traffic(node()) -> #{bytes_in | bytes_out | queued_bytes := non_neg_integer()}.
traffic(_Node) -> erlang:nif_error(undef).

%% Hands the socket to the connection; false if either has closed.
-spec carry(erlang:dist_handle(), purlin_socket:socket()) -> boolean().
carry(_Handle, _Socket) -> erlang:nif_error(undef).

-spec tick(erlang:dist_handle()) -> ok.
tick(_Handle) -> erlang:nif_error(undef).
