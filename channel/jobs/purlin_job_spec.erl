%% Checks a job's options and fills in the defaults. All text in the result is bytes.
-module(purlin_job_spec).

-export([complete/1, placement/1, patience_ticks/1]).
-export_type([spec/0]).

-include("purlin_job.hrl").

-define(MAX_RANKS, 1000000).
-define(MAX_LINE_BYTES, (64 bsl 20)).
%% A heartbeat may have been due just before a cut, and reconnecting takes a moment after it.
-define(SLACK_TICKS, 3).

-type spec() :: #{atom() => term()}.

-spec complete(purlin_job:options()) -> {ok, spec()} | {error, {bad_option, term()}}.
complete(#{command := _} = Options) ->
    try maps:map(fun checked/2, Options) of
        #{command := [Program | _]} = Given ->
            {ok, maps:merge(defaults(Program), Given)}
    catch
        throw:{bad_option, _} = Reason -> {error, Reason}
    end;
complete(_Options) ->
    {error, {bad_option, {command, missing}}}.

%% Each node's ranks, in equal consecutive blocks. Earlier nodes take the remainder.
-spec placement(spec()) -> [{node(), [non_neg_integer(), ...]}].
placement(#{ranks := Total, nodes := Nodes}) ->
    Count = length(Nodes),
    Start = fun(Index) -> Index * (Total div Count) + min(Index, Total rem Count) end,
    [{Node, lists:seq(Start(Index - 1), Start(Index) - 1)}
     || {Index, Node} <- lists:enumerate(Nodes), Index =< Total].

%% After this many ticks without a word, the other side of a link counts as lost.
-spec patience_ticks(spec()) -> pos_integer().
patience_ticks(#{patience := Milliseconds}) -> Milliseconds div ?TICK_MS + ?SLACK_TICKS.

defaults(Program) ->
    Unique = {node(), os:getpid(), os:system_time(), make_ref()},
    Id = <<<<(binary:at(<<"0123456789abcdef">>, Digit))>> || <<Digit:4>> <= <<(erlang:phash2(Unique, 1 bsl 32)):32>>>>,
    #{id => Id, name => lists:last(binary:split(Program, <<"/">>, [global])), ranks => 1, nodes => [node()],
      sink => console, label => rank, json => false, on_failure => stop, max_restarts => 0, max_line => 4096,
      dedup => 0, similar => 0, log_dir => none, log_max_size => 0, log_keep => 5, streaming => true,
      tty => false, env => [], directory => <<>>, max_pending => 10000, patience => 10000}.

checked(Key, Value) ->
    try
        convert(Key, Value)
    catch
        error:_ -> throw({bad_option, {Key, Value}})
    end.

convert(command, [_ | _] = Words) -> [bytes(Word) || Word <- Words];
convert(env, Changes) -> lists:map(fun variable/1, Changes);
convert(nodes, [_ | _] = Nodes) ->
    true = lists:all(fun is_atom/1, Nodes) andalso length(lists:usort(Nodes)) =:= length(Nodes),
    Nodes;
convert(sink, Sink) when is_pid(Sink); Sink =:= console -> Sink;
convert(label, Label) when Label =:= rank; Label =:= host; Label =:= none -> Label;
convert(on_failure, Policy) when Policy =:= stop; Policy =:= continue -> Policy;
convert(similar, Share) when is_number(Share), Share >= 0, Share =< 1 -> Share;
convert(Key, Text) when Key =:= name; Key =:= log_dir; Key =:= directory -> bytes(Text);
convert(Key, Flag) when is_boolean(Flag), Key =:= json orelse Key =:= streaming orelse Key =:= tty -> Flag;
convert(Key, Number) when is_integer(Number) ->
    {Least, Most} = range(Key),
    true = Number >= Least andalso Number =< Most,
    Number.

range(ranks) -> {1, ?MAX_RANKS};
range(max_line) -> {1, ?MAX_LINE_BYTES};
range(max_pending) -> {1, 1 bsl 48};
range(Key) when Key =:= dedup; Key =:= patience -> {0, 1 bsl 31};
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
