%% `purlin precompile`.
-module(purlin_precompile).

-export([main/0]).

-define(BAR_WIDTH, 30).

-record(tally, {done = 0 :: non_neg_integer(),
                functions = 0 :: non_neg_integer(),
                declined = 0 :: non_neg_integer(),
                failed = 0 :: non_neg_integer()}).

-type job() :: {module, file:filename()} | {plan, binary()}.

-spec main() -> no_return().
main() ->
    ok = io:setopts(standard_error, [{encoding, unicode}]),
    Paths = init:get_plain_arguments(),
    Jobs = case Paths of
               [] -> [{plan, Plan} || Plan <- purlin_code:kept_plans()];
               _ -> [{module, File} || Path <- Paths, File <- purlin_beam_file:find(Path)]
           end,
    #tally{done = Done, functions = Functions, declined = Declined, failed = Failed} =
        lists:foldl(fun(Job, Tally) -> step(Job, length(Jobs), Tally) end, #tally{}, Jobs),
    redraw(""),
    Source = case Paths of [] -> "that earlier runs found hot"; _ -> io_lib:format("of ~w modules", [Done - Failed]) end,
    io:format("~w functions ~s are in the cache; ~w were declined~n", [Functions, Source, Declined]),
    halt(min(Failed, 1)).

-spec step(job(), pos_integer(), #tally{}) -> #tally{}.
step(Job, Total, #tally{done = Done, functions = Functions, declined = Declined, failed = Failed} = Tally) ->
    Filled = ?BAR_WIDTH * Done div Total,
    redraw(io_lib:format("[~*c~*c] ~w/~w ~ts", [Filled, $#, ?BAR_WIDTH - Filled, $., Done, Total, name(Job)])),
    case precompile(Job) of
        {ok, Compiled, Refused} ->
            Tally#tally{done = Done + 1, functions = Functions + Compiled, declined = Declined + Refused};
        {error, Text} ->
            redraw(""),
            io:format(standard_error, "purlin: ~ts~n", [Text]),
            Tally#tally{done = Done + 1, failed = Failed + 1}
    end.

-spec name(job()) -> file:filename().
name({module, File}) -> filename:basename(File);
name({plan, _}) -> "".

-spec precompile(job()) -> {ok, non_neg_integer(), non_neg_integer()} | {error, unicode:chardata()}.
precompile({plan, Plan}) ->
    purlin_code:precompile_plan(Plan);
precompile({module, File}) ->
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
