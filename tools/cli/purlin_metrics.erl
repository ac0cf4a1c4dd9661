%% This node's figures in Prometheus's text format.
-module(purlin_metrics).

-export([text/0]).

%% A metric with more series than this keeps those with the highest values.
-define(MAX_SERIES, 200).

-type series() :: {Labels :: [{atom(), atom() | integer() | binary()}], number()}.
-type metric() :: {Name :: atom(), counter | gauge, Help :: string(), number() | [series()]}.

-spec text() -> iodata().
text() ->
    Metrics = lists:append([schedulers(), memory(), processes_and_queues(), collector(), jit(), connections(),
                            channels(), store(), jobs()]),
    LeftOut = lists:sum([max(0, length(Series) - ?MAX_SERIES) || {_, _, _, Series} <- Metrics, is_list(Series)]),
    [format(Metric) || Metric <- Metrics ++ [{series_left_out, gauge, "Series that did not fit their metric", LeftOut}]].

%%% The figures

schedulers() ->
    Count = erlang:system_info(schedulers),
    Queues = lists:zip(lists:seq(1, Count), lists:sublist(erlang:statistics(run_queue_lengths), Count)),
    Times = case erlang:statistics(scheduler_wall_time) of undefined -> []; Measured -> Measured end,
    [{uptime_seconds, gauge, "Time since the node started",
      seconds(erlang:monotonic_time() - erlang:system_info(start_time))},
     {cpu_seconds_total, counter, "Processor time of all threads", element(1, erlang:statistics(runtime)) / 1000},
     {scheduler_busy_seconds_total, counter, "Time that a scheduler had work",
      [{[{scheduler, Id}], seconds(Busy)} || {Id, Busy, _} <- Times]},
     {run_queue_length, gauge, "Processes that wait for a scheduler", [{[{scheduler, Id}], N} || {Id, N} <- Queues]},
     {reductions_total, counter, "Work done, in about one function call each",
      element(1, erlang:statistics(reductions))},
     {context_switches_total, counter, "Time slices", element(1, erlang:statistics(context_switches))}].

memory() ->
    [{memory_bytes, gauge, "What erlang:memory/0 gives", [{[{kind, Kind}], Bytes} || {Kind, Bytes} <- erlang:memory()]}].

processes_and_queues() ->
    {Queued, Longest} = lists:foldl(fun add_mailbox/2, {0, 0}, processes()),
    Info = fun erlang:system_info/1,
    [{processes, gauge, "Living processes", Info(process_count)},
     {process_limit, gauge, "The most processes that may live", Info(process_limit)},
     {ports, gauge, "Open ports and sockets", Info(port_count)},
     {port_limit, gauge, "The most ports that may be open", Info(port_limit)},
     {atoms, gauge, "Atoms", Info(atom_count)},
     {atom_limit, gauge, "The most atoms that there may be", Info(atom_limit)},
     {ets_tables, gauge, "ETS tables", Info(ets_count)},
     {queued_messages, gauge, "Messages in all mailboxes", Queued},
     {longest_mailbox_messages, gauge, "Messages in the longest mailbox", Longest}].

add_mailbox(Pid, {Queued, Longest}) ->
    Length = purlin_mailbox:length(Pid),
    {Queued + Length, max(Longest, Length)}.

collector() ->
    {Collections, Words, _} = erlang:statistics(garbage_collection),
    [{collections_total, counter, "Garbage collections", Collections},
     {collected_bytes_total, counter, "Memory that collections freed", Words * erlang:system_info(wordsize)}].

jit() ->
    #{queued := Queued, code_bytes := Bytes, compile_ms := Time} = Figures = erlang:system_info(purlin_jit),
    [{jit_functions_total, counter, "What the JIT has done with functions",
      [{[{outcome, Key}], maps:get(Key, Figures)} || Key <- [baseline, compiled, from_cache, declined, recompiled]]},
     {jit_queued_functions, gauge, "Functions that wait for the optimiser", Queued},
     {jit_code_bytes, gauge, "Machine code", Bytes},
     {jit_compile_seconds_total, counter, "Processor time of the optimiser", Time / 1000}].

connections() ->
    Peers = [{[{peer, Node}], purlin_endpoint:traffic(Node)} || Node <- nodes(connected)],
    [{connected_nodes, gauge, "Connected nodes, hidden ones too", length(Peers)},
     {connection_received_bytes_total, counter, "Received from a node", column(bytes_in, Peers)},
     {connection_sent_bytes_total, counter, "Sent to a node", column(bytes_out, Peers)},
     {connection_queued_bytes, gauge, "Waiting to be sent to a node", column(queued_bytes, Peers)}].

channels() ->
    Open = [{[{channel, Name}], Info} || #{name := Name} = Info <- purlin_channel:list()],
    [{channels, gauge, "Channels that are open on this node", length(Open)},
     {channel_subscribers, gauge, "Subscribers on this node", column(subscribers, Open)},
     {channel_published_total, counter, "Messages published on this node", column(published, Open)},
     {channel_lost_total, counter, "Messages lost with a node", column(lost, Open)},
     {channel_restarts_total, counter, "Restarts of the channel's actor", column(restarts, Open)},
     {channel_unacknowledged_messages, gauge, "Messages that other nodes have yet to confirm", column(queue, Open)},
     {channel_pending_messages, gauge, "Messages in the longest subscriber's mailbox", column(pending, Open)}].

store() ->
    Stored = case purlin_store:list(node()) of {ok, Found} -> Found; {error, _NoStore} -> [] end,
    [{stored_messages, gauge, "Messages that a durable channel holds",
      [{[{channel, Name}], Next - First} || #{name := Name, first := First, next := Next} <- Stored]},
     {stored_bytes, gauge, "Bytes that a durable channel holds",
      [{[{channel, Name}], Bytes} || #{name := Name, bytes := Bytes} <- Stored]},
     {consumer_lag_messages, gauge, "Stored messages that a consumer has not acknowledged",
      [{[{channel, Name}, {consumer, Consumer}], max(0, Next - max(First, Position))}
       || #{name := Name, first := First, next := Next, consumers := Consumers} <- Stored,
          {Consumer, Position} <- maps:to_list(Consumers)]}].

jobs() ->
    Running = [{[{name, Name}, {id, Id}], Info} || #{id := Id, name := Name} = Info <- purlin_job:list()],
    [{jobs, gauge, "Running jobs whose client is on this node", length(Running)},
     {job_ranks, gauge, "Ranks of a job", column(ranks, Running)},
     {job_running_ranks, gauge, "Ranks of a job that are running", column(running, Running)},
     {job_restarts_total, counter, "Restarts within a job", column(restarts, Running)}].

column(Key, Rows) -> [{Labels, Value} || {Labels, #{Key := Value}} <- Rows].

seconds(Native) -> erlang:convert_time_unit(Native, native, microsecond) / 1.0e6.

%%% The format

-spec format(metric()) -> iodata().
format({Name, Type, Help, Value}) when is_number(Value) ->
    format({Name, Type, Help, [{[], Value}]});
format({Name, Type, Help, Series}) ->
    Full = ["purlin_", atom_to_list(Name)],
    Kept = lists:sublist(lists:reverse(lists:keysort(2, Series)), ?MAX_SERIES),
    ["# HELP ", Full, $\s, Help, ".\n# TYPE ", Full, $\s, atom_to_list(Type), $\n,
     [[Full, labels(Labels), $\s, io_lib:write(Value), $\n] || {Labels, Value} <- lists:sort(Kept)]].

labels([]) -> [];
labels(Labels) -> [${, lists:join($,, [[atom_to_list(Name), "=\"", escape(Text), $"] || {Name, Text} <- Labels]), $}].

escape(Number) when is_integer(Number) -> integer_to_list(Number);
escape(Atom) when is_atom(Atom) -> escape(atom_to_binary(Atom));
escape(<<$\n, Rest/binary>>) -> ["\\n" | escape(Rest)];
escape(<<Special, Rest/binary>>) when Special =:= $\\; Special =:= $" -> [$\\, Special | escape(Rest)];
escape(<<Character/utf8, Rest/binary>>) -> [<<Character/utf8>> | escape(Rest)];
%% A byte that is not UTF-8 is spelt out, so that different names stay different.
escape(<<Byte, Rest/binary>>) -> [<<16#FFFD/utf8>>, binary:encode_hex(<<Byte>>) | escape(Rest)];
escape(<<>>) -> [].
