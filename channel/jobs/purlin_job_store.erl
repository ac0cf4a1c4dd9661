%% Jobs in this node's store of durable channels: each has a channel for its entry, and one for its output.
%% docs/store-format.md describes their messages, and every release must go on reading them.
-module(purlin_job_store).

-export([is_open/0, entries/0, create/1, put_entry/1, append/3, read/2, size/1, drop_output/1, delete/1]).

-compile({no_auto_import, [size/1]}).

-define(VERSION, 1).
-define(PREFIX, "job-history/").
-define(LINES, 0).
-define(NOTICE, 1).
-define(OUTPUT_BYTES, (1 bsl 30)).
%% One read stops once it has unpacked this much.
-define(READ_BYTES, (4 bsl 20)).

-type id() :: binary().
-type outcome() :: ok | {error, Why :: binary()}.

-spec is_open() -> boolean().
is_open() -> whereis(purlin_store) =/= undefined.

%% What cannot be read is logged, and left as it is.
-spec entries() -> [purlin_job_history:entry()].
entries() ->
    [Entry || <<?PREFIX, Id/binary>> <- purlin_store:names(), binary:match(Id, <<"/">>) =:= nomatch,
              Entry <- entry(Id)].

entry(Id) ->
    case lists:reverse(all_messages(entry_channel(Id), 0)) of
        [] ->
            %% The node died between making the channel and writing to it.
            delete(Id),
            [];
        [Last | _] ->
            try
                <<?VERSION, Bytes/binary>> = Last,
                [#{id := Id, name := _, started := _, state := _} = binary_to_term(Bytes)]
            catch
                error:_ -> logger:error("job ~ts is not listed: ~ts", [Id, trouble(Last)]), []
            end
    end.

all_messages(Channel, Offset) ->
    case messages(Channel, Offset) of
        [] -> [];
        Found -> [Message || {_, Message} <- Found] ++ all_messages(Channel, element(1, lists:last(Found)))
    end.

-spec create(purlin_job_history:entry()) -> outcome().
create(#{id := Id} = Entry) ->
    Steps = [fun() -> purlin_store:open(node(), entry_channel(Id), #{}) end,
             fun() -> put_entry(Entry) end,
             fun() -> purlin_store:open(node(), output_channel(Id), #{retain => #{bytes => ?OUTPUT_BYTES}}) end],
    outcome(lists:foldl(fun(Step, ok) -> Step(); (_Step, Failure) -> Failure end, ok, Steps)).

-spec put_entry(purlin_job_history:entry()) -> outcome().
put_entry(#{id := Id} = Entry) ->
    %% The default spelling of atoms differs between releases.
    Bytes = term_to_binary(maps:remove(job, Entry), [{minor_version, 2}]),
    put_message(entry_channel(Id), <<?VERSION, Bytes/binary>>).

%% Gives a process that sends the caller {appended, Outcome}. It compresses at once, and writes after the Previous one.
-spec append(id(), {non_neg_integer(), [purlin_log_sink:item()]}, Previous :: pid() | none) -> pid().
append(Id, {LinesBefore, Items}, Previous) ->
    Caller = self(),
    spawn_link(fun() ->
        Packed = purlin_lines:pack(lists:flatmap(fun encode/1, Items)),
        _ = [receive {'DOWN', Turn, _, _, _} -> ok end || is_pid(Previous), Turn <- [monitor(process, Previous)]],
        Caller ! {appended, put_message(output_channel(Id), <<?VERSION, LinesBefore:64, Packed/binary>>)}
    end).

put_message(Channel, Payload) ->
    outcome(purlin_store:append(node(), Channel, {1, purlin_store_records:encode(Payload, #{})}, none)).

outcome({error, {store, Why}}) -> {error, Why};
outcome({error, Why}) when is_binary(Why) -> {error, Why};
outcome({error, Reason}) -> {error, purlin_channel:format_error(Reason)};
outcome(_Done) -> ok.

encode({lines, #{rank := Rank, stream := Stream, os_pid := OsPid, time := Time, host := Host}, Lines}) ->
    Descriptor = case Stream of stdout -> 1; stderr -> 2 end,
    [<<?LINES, Rank:32, Descriptor, OsPid:32, Time:64, (byte_size(Host)), Host/binary, (byte_size(Lines)):32>>, Lines];
encode({notice, Text}) ->
    [<<?NOTICE, (byte_size(Text)):32>>, Text].

%% As purlin_job_history:read/2, without waiting.
-spec read(id(), Place :: non_neg_integer()) -> {[purlin_job_history:piece()], non_neg_integer()}.
read(Id, Place) -> unpack(messages(output_channel(Id), Place), Place, ?READ_BYTES).

unpack([{After, Message} | Messages], _Place, Room) when Room > 0 ->
    {Piece, Bytes} = piece(Message),
    {Later, Next} = unpack(Messages, After, Room - Bytes),
    {[Piece | Later], Next};
unpack(_Messages, Place, _Room) ->
    {[], Place}.

piece(expired) ->
    {{unknown, []}, 0};
piece(Message) ->
    try
        <<?VERSION, LinesBefore:64, Packed/binary>> = Message,
        Bytes = purlin_lines:unpack(Packed),
        {{LinesBefore, decode(Bytes)}, byte_size(Bytes)}
    catch
        error:_ -> {{unknown, [{notice, iolist_to_binary(["some output cannot be read: ", trouble(Message)])}]}, 0}
    end.

decode(<<?LINES, Rank:32, Descriptor, OsPid:32, Time:64/signed, HostSize, Host:HostSize/binary, Size:32,
         Lines:Size/binary, Rest/binary>>) ->
    Source = #{rank => Rank, stream => element(Descriptor, {stdout, stderr}), os_pid => OsPid, time => Time,
               host => Host},
    [{lines, Source, Lines} | decode(Rest)];
decode(<<?NOTICE, Size:32, Text:Size/binary, Rest/binary>>) ->
    [{notice, Text} | decode(Rest)];
decode(<<>>) ->
    [].

trouble({damaged, File}) -> [File, " is damaged"];
trouble(<<Version, _/binary>>) when Version > ?VERSION ->
    io_lib:format("it has format version ~b, and this release of Purlin reads up to version ~b", [Version, ?VERSION]);
trouble(_Other) -> "it is not in the format of a job".

%% Some of those from Offset on, each with the offset after it. A reader stays attached for as long as it lives, so
%% this one has a process of its own.
messages(Channel, Offset) ->
    case purlin_store:info(node(), Channel) of
        {ok, #{next := Next}} when Offset < Next ->
            {_, Reader} = spawn_monitor(fun() -> exit({shutdown, fetch(Channel, Offset)}) end),
            {shutdown, Items} = receive {'DOWN', Reader, process, _, Reason} -> Reason end,
            lists:flatmap(fun split/1, Items);
        {error, {home_away, _} = Reason} ->
            error(Reason);
        _ ->
            []
    end.

fetch(Channel, Offset) ->
    case purlin_store:attach(node(), Channel, #{from => Offset}) of
        {ok, Store, _Identity, _From} ->
            _ = monitor(process, Store),
            purlin_store:await(Store, Channel, Offset),
            receive
                {purlin_store, deleted} -> [];
                {purlin_store, Items} -> Items;
                {'DOWN', _, process, Store, Reason} -> exit(Reason)
            end;
        {error, not_found} ->
            []
    end.

split({_First, 0, _Rest}) ->
    [];
split({First, Count, Records}) when is_binary(Records) ->
    Found = purlin_store_records:next(Records),
    [{First + 1, element(1, Found)} | split({First + 1, Count - 1, element(tuple_size(Found), Found)})];
split({First, Count, Loss}) ->
    [{First + Count, Loss}].

%% Of a job's output, on disk.
-spec size(id()) -> non_neg_integer().
size(Id) -> case purlin_store:info(node(), output_channel(Id)) of {ok, #{bytes := Bytes}} -> Bytes; _ -> 0 end.

%% What cannot be deleted now is tried again after a restart.
-spec drop_output(id()) -> ok.
drop_output(Id) ->
    _ = purlin_store:delete(node(), output_channel(Id)),
    ok.

-spec delete(id()) -> ok.
delete(Id) ->
    _ = lists:member(purlin_store:delete(node(), output_channel(Id)), [ok, {error, not_found}]) andalso
        purlin_store:delete(node(), entry_channel(Id)),
    ok.

entry_channel(Id) -> <<?PREFIX, Id/binary>>.

output_channel(Id) -> <<?PREFIX, Id/binary, "/output">>.
