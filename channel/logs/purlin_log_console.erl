%% Formats a job's lines for the node's stdout and stderr, labelled or as JSON.
-module(purlin_log_console).

-export([style/1, pieces/2]).
-export_type([style/0]).

-opaque style() :: json | {rank | host | none, Coloured :: [purlin_stdio:stream()]}.

-spec style(#{label := rank | host | none, json := boolean(), _ => _}) -> style().
style(#{json := true}) ->
    json;
style(#{label := Label}) ->
    Wanted = os:getenv("NO_COLOR", "") =:= "",
    {Label, [Stream || Stream <- [stdout, stderr], Wanted, purlin_stdio:is_terminal(Stream)]}.

-spec pieces([{lines, map(), binary()} | {notice, binary()}], style()) -> [purlin_stdio:piece()].
pieces(Items, Style) -> [piece(Item, Style) || Item <- Items].

piece({notice, Text}, _Style) ->
    purlin_stdio:remark(Text);
piece({lines, Source, Lines}, json) ->
    {stdout, json, iolist_to_binary(json_opening(Source)), Lines};
piece({lines, #{stream := Stream, rank := Rank} = Source, Lines}, {Label, Coloured}) ->
    Prefix =
        case {label(Label, Source), lists:member(Stream, Coloured)} of
            {none, _} -> [];
            {Text, true} -> ["\e[3", $1 + (Rank + 1) rem 6, $m, Text, "\e[0m "];
            {Text, false} -> [Text, $\s]
        end,
    {Stream, label, iolist_to_binary(Prefix), Lines}.

%% A folded line is no one rank's.
label(_Label, #{count := _}) -> none;
label(rank, #{rank := Rank}) -> [$[, integer_to_binary(Rank), $]];
label(host, #{host := Host, os_pid := OsPid}) -> [$[, Host, $\s, integer_to_binary(OsPid), $]];
label(none, _Source) -> none.

json_opening(#{rank := Rank, host := Host, os_pid := OsPid, stream := Stream, time := Time} = Source) ->
    <<$1, Fraction/binary>> = integer_to_binary(1000000 + Time rem 1000000),
    ["{\"rank\":", integer_to_binary(Rank), ",\"host\":", purlin_stdio:json_string(Host),
     ",\"pid\":", integer_to_binary(OsPid), ",\"stream\":\"", atom_to_binary(Stream),
     "\",\"time\":", integer_to_binary(Time div 1000000), $., Fraction, $,,
     [["\"count\":", integer_to_binary(Count), $,] || #{count := Count} <- [Source]]].
