%% `purlin precompile`.
-module(purlin_precompile).

-export([main/0]).

-define(BAR_WIDTH, 30).

-record(tally, {done = 0 :: non_neg_integer(),
                functions = 0 :: non_neg_integer(),
                declined = 0 :: non_neg_integer(),
                failed = 0 :: non_neg_integer()}).

-spec main() -> no_return().
main() ->
    ok = io:setopts(standard_error, [{encoding, unicode}]),
    Files = lists:append([purlin_beam_file:find(Path) || Path <- init:get_plain_arguments()]),
    #tally{done = Done, functions = Functions, declined = Declined, failed = Failed} =
        lists:foldl(fun(File, Tally) -> step(File, length(Files), Tally) end, #tally{}, Files),
    redraw(""),
    io:format("~w functions of ~w modules are in the cache; ~w were declined~n", [Functions, Done - Failed, Declined]),
    halt(min(Failed, 1)).

-spec step(file:filename(), pos_integer(), #tally{}) -> #tally{}.
step(File, Total, #tally{done = Done, functions = Functions, declined = Declined, failed = Failed} = Tally) ->
    Filled = ?BAR_WIDTH * Done div Total,
    redraw(io_lib:format("[~*c~*c] ~w/~w ~ts", [Filled, $#, ?BAR_WIDTH - Filled, $., Done, Total, filename:basename(File)])),
    case precompile(File) of
        {ok, Compiled, Refused} ->
            Tally#tally{done = Done + 1, functions = Functions + Compiled, declined = Declined + Refused};
        {error, Text} ->
            redraw(""),
            io:format(standard_error, "purlin: ~ts~n", [Text]),
            Tally#tally{done = Done + 1, failed = Failed + 1}
    end.

-spec precompile(file:filename()) -> {ok, non_neg_integer(), non_neg_integer()} | {error, unicode:chardata()}.
precompile(File) ->
    case purlin_beam_file:read(File) of
        {ok, Beam} -> purlin_code:precompile(Beam);
        {error, Text} -> {error, Text}
    end.

%% The bar is for people, so it shows only on a terminal.
-spec redraw(unicode:chardata()) -> ok.
redraw(Line) ->
    case io:columns(standard_error) of
        {ok, Columns} -> io:format(standard_error, "\r\e[K~ts", [string:slice(Line, 0, max(0, Columns - 1))]);
        {error, _} -> ok
    end.
