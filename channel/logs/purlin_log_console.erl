%% Formats a job's lines for the node's stdout and stderr, labelled or as JSON.
-module(purlin_log_console).

-export([style/1, pieces/2, json_start/2, timestamp/1]).
-export_type([style/0]).

-record(style, {
    label :: rank | host | none,
    timestamps :: boolean(),
    coloured :: [purlin_stdio:stream()],
    %% Whether a line on one stream would land behind a prompt on the other.
    shared :: boolean(),
    %% The unfinished line on show.
    prompts = #{} :: #{purlin_stdio:stream() => {purlin_log_capture:rank(), binary()}}
}).

-opaque style() :: json | #style{}.

-spec style(#{label := rank | host | none, json := boolean(), timestamps := boolean(), _ => _}) -> style().
style(#{json := true}) ->
    json;
style(#{label := Label, timestamps := Timestamps}) ->
    Terminals = [Stream || Stream <- [stdout, stderr], purlin_stdio:is_terminal(Stream)],
    #style{label = Label, timestamps = Timestamps, shared = length(Terminals) =:= 2,
           coloured = [Stream || Stream <- Terminals, os:getenv("NO_COLOR", "") =:= ""]}.

-spec pieces([purlin_log_sink:item()], style()) -> {[purlin_stdio:piece()], style()}.
pieces(Items, Style) ->
    {Pieces, Next} = lists:mapfoldl(fun format/2, Style, Items),
    {lists:append(Pieces), Next}.

format({notice, Text}, json) ->
    {[purlin_stdio:remark(Text)], json};
format({lines, Source, Lines}, json) ->
    {[{stdout, json, iolist_to_binary(json_opening(Source)), Lines}], json};
format({prompt, Source, Text}, json) ->
    {[{stdout, json, iolist_to_binary([json_opening(Source), "\"prompt\":true,"]), <<Text/binary, $\n>>}], json};
format({notice, Text}, Style) ->
    {Breaks, Broken} = break_prompts(stderr, Style),
    {Breaks ++ [purlin_stdio:remark(Text)], Broken};
format({Kind, #{stream := Stream, rank := Rank} = Source, Text}, #style{prompts = Prompts} = Before) ->
    {Pieces, Style} =
        case Prompts of
            #{Stream := {Rank, Shown}} when binary_part(Text, 0, byte_size(Shown)) =:= Shown ->
                Rest = binary_part(Text, byte_size(Shown), byte_size(Text) - byte_size(Shown)),
                {continue(Source, binary:split(Rest, <<"\n">>), Before),
                 Before#style{prompts = maps:remove(Stream, Prompts)}};
            _ ->
                {Breaks, Broken} = break_prompts(Stream, Before),
                {Breaks ++ [begin_line(Kind, Stream, prefix(Source, Before), Text)], Broken}
        end,
    case Kind of
        lines -> {Pieces, Style};
        prompt -> {Pieces, Style#style{prompts = (Style#style.prompts)#{Stream => {Rank, Text}}}}
    end.

begin_line(lines, Stream, Prefix, Lines) -> {Stream, label, Prefix, Lines};
begin_line(prompt, Stream, Prefix, Text) -> raw(Stream, <<Prefix/binary, Text/binary>>).

continue(#{stream := Stream}, [MorePrompt], _Style) ->
    [raw(Stream, MorePrompt)];
continue(#{stream := Stream} = Source, [End, Lines], Style) ->
    [raw(Stream, <<End/binary, $\n>>), {Stream, label, prefix(Source, Style), Lines}].

%% A prompt that another line interrupts is ended, and its line later comes whole.
break_prompts(Stream, #style{prompts = Prompts, shared = Shared} = Style) ->
    Broken = [Open || Open <- maps:keys(Prompts), Shared orelse Open =:= Stream],
    {[raw(Open, <<"\n">>) || Open <- Broken], Style#style{prompts = maps:without(Broken, Prompts)}}.

raw(Stream, Bytes) -> {Stream, label, <<>>, Bytes}.

prefix(#{stream := Stream, rank := Rank, time := Time} = Source, #style{label = Label, coloured = Coloured} = Style) ->
    iolist_to_binary([[[timestamp(Time), $\s] || Style#style.timestamps],
                      case {label(Label, Source), lists:member(Stream, Coloured)} of
                          {none, _} -> [];
                          {Text, true} -> ["\e[3", $1 + (Rank + 1) rem 6, $m, Text, "\e[0m "];
                          {Text, false} -> [Text, $\s]
                      end]).

%% As in 2025-01-31T23:59:59.999Z.
-spec timestamp(Microseconds :: integer()) -> string().
timestamp(Time) -> calendar:system_time_to_rfc3339(Time div 1000, [{unit, millisecond}, {offset, "Z"}]).

%% A folded line is no one rank's.
label(_Label, #{count := _}) -> none;
label(rank, #{rank := Rank}) -> [$[, integer_to_binary(Rank), $]];
label(host, #{host := Host, os_pid := OsPid}) -> [$[, Host, $\s, integer_to_binary(OsPid), $]];
label(none, _Source) -> none.

%% What all the JSON objects of a rank start with.
-spec json_start(purlin_log_capture:rank(), Host :: binary()) -> binary().
json_start(Rank, Host) ->
    iolist_to_binary(["{\"rank\":", integer_to_binary(Rank), ",\"host\":", purlin_stdio:json_string(Host), $,]).

json_opening(#{rank := Rank, host := Host, os_pid := OsPid, stream := Stream, time := Time} = Source) ->
    <<$1, Fraction/binary>> = integer_to_binary(1000000 + Time rem 1000000),
    [json_start(Rank, Host), "\"pid\":", integer_to_binary(OsPid), ",\"stream\":\"", atom_to_binary(Stream),
     "\",\"time\":", integer_to_binary(Time div 1000000), $., Fraction, $,,
     [["\"count\":", integer_to_binary(Count), $,] || #{count := Count} <- [Source]]].
