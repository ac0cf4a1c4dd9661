%% Reads one client's commands. It publishes by itself, so a full channel holds back only this client's input;
%% the rest goes to the connection, in order. It owns the socket, and lives as long as the connection does.
-module(purlin_nats_reader).

-export([run/3]).

-include("purlin_nats.hrl").

%% More than any CONNECT, and far less than a payload.
-define(MAX_STRANGER_BYTES, 8192).
-define(OK, <<"+OK\r\n">>).

-record(state, {
    connection :: pid(),
    transport :: purlin_nats_output:transport(),
    %% What the client has yet to give.
    token :: fun(() -> binary()) | none,
    is_welcome = false :: boolean(),
    options = #{verbose => true, headers => false, no_responders => false}
        :: purlin_nats_wire:options(),
    publisher :: purlin_nats_publisher:publisher(),
    %% For the connection, newest first.
    requests = [] :: [purlin_nats_connection:request()]
}).

-spec run(Connection :: pid(), gen_tcp:socket(), #gateway{}) -> no_return().
run(Connection, Socket, #gateway{token = Token} = Gateway) ->
    _ = gen_tcp:send(Socket, info(Gateway)),
    Transport = secure(Socket, Gateway),
    Connection ! {transport, Transport},
    read(<<>>, 1, #state{connection = Connection, transport = Transport, token = Token,
                         publisher = purlin_nats_publisher:new(Connection, true)}).

%% Clients choose features by the version, which is that of the first server with all that is served here.
info(#gateway{address = Address, port = Port, token = Token, tls = Tls}) ->
    Flag = fun(Name, Holds) -> [[",\"", Name, "\":true"] || Holds] end,
    Name = [Byte || Byte <- atom_to_list(node()), Byte > $\s, Byte < 127, Byte =/= $", Byte =/= $\\],
    ["INFO {\"server_id\":\"", Name, "\",\"server_name\":\"", Name, "\",\"version\":\"2.2.0\",\"proto\":1,",
     "\"host\":\"", inet:ntoa(Address), "\",\"port\":", integer_to_list(Port), ",\"headers\":true,",
     "\"max_payload\":", integer_to_list(purlin_nats_wire:max_payload()),
     ",\"client_id\":", integer_to_list(erlang:unique_integer([positive])),
     Flag("auth_required", Token =/= none), Flag("tls_required", Tls =/= none), Flag("tls_verify", Tls =/= none),
     "}\r\n"].

secure(Socket, #gateway{tls = none}) ->
    {gen_tcp, Socket};
secure(Socket, #gateway{tls = Options}) ->
    case ssl:handshake(Socket, Options(), infinity) of
        {ok, Secured} -> {ssl, Secured};
        _ -> exit({shutdown, tls})
    end.

read(_Held, Needed, #state{token = Token} = State) when Token =/= none, Needed > ?MAX_STRANGER_BYTES ->
    refuse("Authorization Violation", State);
read(Held, Needed, #state{transport = {Module, Socket}} = State) ->
    case Module:recv(Socket, 0) of
        {ok, Bytes} when Held =:= <<>> -> parse(Bytes, State);
        {ok, Bytes} when byte_size(Held) + byte_size(Bytes) < Needed ->
            read(<<Held/binary, Bytes/binary>>, Needed, State);
        {ok, Bytes} -> parse(iolist_to_binary([Held, Bytes]), State);
        {error, _} -> hang_up(State)
    end.

parse(Bytes, State) ->
    receive closing -> discard_input(State) after 0 -> ok end,
    {Commands, Rest, Needed} = purlin_nats_wire:parse(Bytes),
    read(Rest, Needed, submit(obey(Commands, refresh(State)))).

refresh(#state{publisher = Publisher} = State) -> State#state{publisher = purlin_nats_publisher:refresh(Publisher)}.

obey([], State) ->
    State;
obey([{connect, Options} | Commands], State) ->
    obey(Commands, acknowledge(1, connect(Options, State)));
obey([{malformed, Why} | _], State) ->
    refuse(Why, State);
obey(_Commands, #state{token = Token} = State) when Token =/= none ->
    refuse("Authorization Violation", State);
obey(Commands, #state{is_welcome = false} = State) ->
    obey(Commands, request({welcome, false}, State#state{is_welcome = true}));
obey([{run, Subjects, Count, Run} | Commands], #state{requests = [], publisher = Before} = State) ->
    case purlin_nats_publisher:forward(Subjects, Count, Run, Before) of
        {true, Publisher} -> obey(Commands, acknowledge(Count, State#state{publisher = Publisher}));
        {false, Publisher} -> obey(purlin_nats_wire:expand(Run) ++ Commands, State#state{publisher = Publisher})
    end;
obey([{publish, _, _, _} | _] = Commands, #state{requests = [], options = #{verbose := false} = Options} = State) ->
    {Refusals, Rest, Publisher} = purlin_nats_publisher:publish(Commands, Options, State#state.publisher),
    obey(Rest, lists:foldl(fun complain/2, State#state{publisher = Publisher}, Refusals));
obey([{publish, _, _, Count} = Command | Commands], #state{requests = [], options = Options} = State) ->
    {Refusals, [], Publisher} = purlin_nats_publisher:publish([Command], Options, State#state.publisher),
    Acknowledged = acknowledge(Count - length(Refusals), State#state{publisher = Publisher}),
    obey(Commands, lists:foldl(fun complain/2, Acknowledged, Refusals));
obey([{Kind, _, _, _} | _] = Commands, State) when Kind =:= publish; Kind =:= run ->
    obey(Commands, refresh(submit(State)));
obey([{bad_headers, Subject} | Commands], State) ->
    obey(Commands, complain({Subject, "its headers are malformed, or too many"}, State));
obey([ping | Commands], State) ->
    obey(Commands, request({say, <<"PONG\r\n">>}, State));
obey([Command | Commands], State) ->
    obey(Commands, request({Command, case State#state.options of #{verbose := true} -> ?OK; _ -> <<>> end}, State)).

connect(#{token := Given, echo := Echo, headers := Headers} = Options, #state{token = Token} = State) ->
    Token =:= none orelse is_same_secret(Given, Token()) orelse refuse("Authorization Violation", State),
    Headers orelse not maps:get(no_responders, Options) orelse refuse("no responders requires headers support", State),
    Publisher = purlin_nats_publisher:refresh(purlin_nats_publisher:new(State#state.connection, Echo)),
    request({welcome, Headers},
            State#state{token = none, is_welcome = true, options = maps:remove(token, Options), publisher = Publisher}).

%% The time that this takes tells nothing of where they differ.
is_same_secret(One, Other) ->
    byte_size(One) =:= byte_size(Other) andalso
        lists:sum([A bxor B || {A, B} <- lists:zip(binary_to_list(One), binary_to_list(Other))]) =:= 0.

acknowledge(Count, #state{options = #{verbose := true}} = State) -> request({say, binary:copy(?OK, Count)}, State);
acknowledge(_Count, State) -> State.

%% Clients hang up on any error but one that starts with these words.
complain({Subject, Why}, State) ->
    Line = purlin_nats_wire:error_line(["Permissions Violation for Publish to \"", Subject, "\": ", Why]),
    request({say, Line}, State).

request(Request, #state{requests = Requests} = State) -> State#state{requests = [Request | Requests]}.

submit(#state{requests = []} = State) ->
    State;
submit(#state{connection = Connection, requests = Requests} = State) ->
    Connection ! {requests, lists:reverse(Requests)},
    receive
        done -> State#state{requests = []};
        closing -> discard_input(State)
    end.

-spec refuse(iodata(), #state{}) -> no_return().
refuse(Why, State) -> discard_input(submit(request({close, Why}, State))).

%% To close a socket with unread input would reset it, and the client might never read why.
-spec discard_input(#state{}) -> no_return().
discard_input(#state{transport = {Module, Socket}} = State) ->
    case Module:recv(Socket, 0) of
        {ok, _} -> discard_input(State);
        {error, _} -> hang_up(State)
    end.

-spec hang_up(#state{}) -> no_return().
hang_up(#state{connection = Connection}) ->
    Connection ! end_of_input,
    receive after infinity -> exit(normal) end.
