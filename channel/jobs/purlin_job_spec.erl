%% Checks a job's options and fills in the defaults. All text in the result is bytes.
-module(purlin_job_spec).

-export([complete/1, placement/1, patience_ticks/1, host_of/1, label/2, explain/2, seconds/1]).
-export_type([spec/0, share/0]).

-include("purlin_job.hrl").

-define(MAX_RANKS, 1000000).
-define(MAX_LINE_BYTES, (64 bsl 20)).
%% A heartbeat may have been due just before a cut, and reconnecting takes a moment after it.
-define(SLACK_TICKS, 3).

-type spec() :: #{atom() => term()}.
%% One node's part of a job: its ranks, its number among the nodes that have any, and how many those are.
-type share() :: #{ranks := [non_neg_integer(), ...], group := non_neg_integer(), groups := pos_integer()}.

-spec complete(purlin_job:options()) -> {ok, spec()} | {error, {bad_option, term()}}.
complete(#{command := _} = Options) ->
    try maps:map(fun checked/2, Options) of
        #{command := [Program | _]} = Given ->
            consistent(maps:merge(defaults(Program), Given))
    catch
        throw:{bad_option, _} = Reason -> {error, Reason}
    end;
complete(_Options) ->
    {error, {bad_option, {command, missing}}}.

%% Each node's ranks, in equal consecutive blocks. Earlier nodes take the remainder.
-spec placement(spec()) -> [{node(), share()}].
placement(#{ranks := Total, nodes := Nodes}) ->
    Count = length(Nodes),
    Start = fun(Index) -> Index * (Total div Count) + min(Index, Total rem Count) end,
    [{Node, #{ranks => lists:seq(Start(Index - 1), Start(Index) - 1), group => Index - 1, groups => min(Count, Total)}}
     || {Index, Node} <- lists:enumerate(Nodes), Index =< Total].

%% After this many ticks without a word, the other side of a link counts as lost.
-spec patience_ticks(spec()) -> pos_integer().
patience_ticks(#{patience := Milliseconds}) -> Milliseconds div ?TICK_MS + ?SLACK_TICKS.

-spec host_of(node()) -> string().
host_of(Node) -> tl(lists:dropwhile(fun(Letter) -> Letter =/= $@ end, atom_to_list(Node))).

%% What messages call a node.
-spec label(node(), spec()) -> binary().
label(Node, #{node_labels := Labels}) -> maps:get(Node, Labels, atom_to_binary(Node)).

-spec explain(purlin_job:cause(), spec()) -> iodata().
explain(none, _Spec) -> "";
explain(stopped, _Spec) -> "it was told to stop";
explain(timeout, #{timeout := Timeout}) -> ["it timed out after ", seconds(Timeout)];
explain({rank_failed, Rank}, _Spec) -> ["rank ", integer_to_list(Rank), " failed"];
explain({node_lost, Node}, Spec) -> ["lost node ", label(Node, Spec)];
explain({node_stopped, Node}, Spec) -> ["node ", label(Node, Spec), " was shut down"];
explain({launcher_lost, Node}, Spec) -> ["node ", label(Node, Spec), " lost the launcher, and stopped its ranks"];
explain({sink_failed, _}, _Spec) -> "its output could not be written".

-spec seconds(Milliseconds :: non_neg_integer()) -> iodata().
seconds(Milliseconds) when Milliseconds rem 1000 =:= 0 -> [integer_to_list(Milliseconds div 1000), " s"];
seconds(Milliseconds) -> [float_to_list(Milliseconds / 1000, [{decimals, 3}, compact]), " s"].

consistent(#{stdin := Reader, ranks := Total, detach := Detach})
  when is_integer(Reader), Reader >= Total orelse Detach ->
    {error, {bad_option, {stdin, Reader}}};
consistent(#{detach := true, nodes := Nodes} = Spec) ->
    {ok, maps:merge(#{homes => Nodes}, Spec#{sink := none})};
consistent(#{nodes := Nodes} = Spec) ->
    {ok, maps:merge(#{homes => Nodes}, Spec)}.

defaults(Program) ->
    Unique = {node(), os:getpid(), os:system_time(), make_ref()},
    Id = <<<<(binary:at(<<"0123456789abcdef">>, Digit))>> || <<Digit:4>> <= <<(erlang:phash2(Unique, 1 bsl 32)):32>>>>,
    #{id => Id, name => lists:last(binary:split(Program, <<"/">>, [global])), ranks => 1, nodes => [node()],
      sink => console, label => rank, json => false, on_failure => stop, max_restarts => 0, max_line => 4096,
      dedup => 0, similar => 0, log_dir => none, log_max_size => 0, log_keep => 5, streaming => true,
      tty => false, env => [], directory => <<>>, max_pending => 10000, patience => 10000,
      restart => rank, grace => 5000, timeout => infinity, stdin => none, base_env => node, detach => false,
      timestamps => false, log_format => text, node_labels => #{}}.

checked(Key, Value) ->
    try
        convert(Key, Value)
    catch
        error:_ -> throw({bad_option, {Key, Value}})
    end.

convert(command, [_ | _] = Words) -> [bytes(Word) || Word <- Words];
convert(env, Changes) -> lists:map(fun variable/1, Changes);
convert(base_env, Variables) -> [{bytes(Name), bytes(Value)} || {Name, Value} <- Variables];
convert(homes, Nodes) -> lists:map(fun(Node) when is_atom(Node) -> Node end, Nodes);
convert(node_labels, Labels) -> maps:map(fun(_Node, Label) -> bytes(Label) end, Labels);
convert(restart, What) when What =:= rank; What =:= all -> What;
convert(log_format, Format) when Format =:= text; Format =:= json -> Format;
convert(timeout, infinity) -> infinity;
convert(nodes, [_ | _] = Nodes) ->
    true = lists:all(fun is_atom/1, Nodes) andalso length(lists:usort(Nodes)) =:= length(Nodes),
    Nodes;
convert(sink, Sink) when is_pid(Sink); Sink =:= console -> Sink;
convert(label, Label) when Label =:= rank; Label =:= host; Label =:= none -> Label;
convert(on_failure, Policy) when Policy =:= stop; Policy =:= continue -> Policy;
convert(similar, Share) when is_number(Share), Share >= 0, Share =< 1 -> Share;
convert(Key, Text) when Key =:= name; Key =:= log_dir; Key =:= directory -> bytes(Text);
convert(Key, Flag) when is_boolean(Flag) ->
    true = lists:member(Key, [json, streaming, tty, detach, timestamps]),
    Flag;
convert(Key, Number) when is_integer(Number) ->
    {Least, Most} = range(Key),
    true = Number >= Least andalso Number =< Most,
    Number.

range(ranks) -> {1, ?MAX_RANKS};
range(max_line) -> {1, ?MAX_LINE_BYTES};
range(max_pending) -> {1, 1 bsl 48};
range(Key) when Key =:= dedup; Key =:= patience; Key =:= grace -> {0, 1 bsl 31};
range(timeout) -> {1, 1 bsl 40};
range(stdin) -> {0, ?MAX_RANKS};
range(Key) when Key =:= max_restarts; Key =:= log_max_size; Key =:= log_keep -> {0, 1 bsl 48}.

variable({Name, Value}) ->
    <<_, _/binary>> = Bytes = bytes(Name),
    nomatch = binary:match(Bytes, <<"=">>),
    {Bytes, Value =/= false andalso bytes(Value)}.

bytes(Text) when is_list(Text) ->
    <<_/binary>> = Bytes = unicode:characters_to_binary(Text),
    bytes(Bytes);
bytes(Text) ->
    nomatch = binary:match(Text, <<0>>),
    Text.
