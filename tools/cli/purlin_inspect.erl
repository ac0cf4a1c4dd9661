%% `purlin inspect`.
-module(purlin_inspect).

-export([main/0]).

-define(MAX_LINKS, 40).

-type outcome() :: clean | has_gaps | unreadable.

-spec main() -> no_return().
main() ->
    [Detail, Mode | Paths] = init:get_plain_arguments(),
    [ok = io:setopts(Device, [{encoding, unicode}]) || Device <- [standard_io, standard_error]],
    Files = lists:uniq(lists:append([files(Path) || Path <- Paths])),
    ok = code:add_pathsz(lists:uniq([filename:dirname(File) || File <- Files]) ++ elixir_folders()),
    Survey = purlin_gaps:new(),
    IsOneFile = Files =:= Paths andalso length(Files) =:= 1,
    Outcomes = [inspect(File, case IsOneFile of true -> Detail; false -> "gaps" end, Survey) || File <- Files],
    Count = fun(Wanted) -> length([Outcome || Outcome <- Outcomes, Outcome =:= Wanted]) end,
    _ = IsOneFile orelse io:format("~w of ~w modules have imports that this VM cannot serve~n",
                                   [Count(has_gaps), length(Files) - Count(unreadable)]),
    halt(min(1, Count(unreadable) + case Mode of "check" -> Count(has_gaps); "show" -> 0 end)).

%% A check that looked at nothing must not pass.
-spec files(file:filename()) -> [file:filename()].
files(Path) ->
    case purlin_beam_file:find(Path) of
        [] -> complain([Path, ": there is no .beam file in this folder"]), halt(1);
        Files -> Files
    end.

-spec inspect(file:filename(), string(), purlin_gaps:survey()) -> outcome().
inspect(File, Detail, Survey) ->
    case purlin_beam_file:read(File) of
        {ok, Beam} ->
            #{module := Module, imports := Imports} = Tables = purlin_beam_tables:read(Beam),
            Gaps = [[name(Import), " (", explain(Gap, Import), ")"]
                    || {M, _, _} = Import <- Imports, M =/= Module, Gap <- [purlin_gaps:find(Import, Survey)], Gap =/= none],
            show(Detail, File, Beam, Tables, Gaps),
            case Gaps of [] -> clean; _ -> has_gaps end;
        {error, Text} ->
            complain(Text),
            unreadable
    end.

-spec show(string(), file:filename(), binary(), purlin_beam_tables:tables(), [unicode:chardata()]) -> ok.
show("gaps", _, _, _, []) ->
    ok;
show("gaps", File, _, _, Gaps) ->
    io:format("~ts:~n~ts~n", [File, indent(Gaps)]);
show(Detail, _, Beam, #{module := Module, exports := Exports}, Gaps) ->
    io:format("Module ~tw~n", [Module]),
    section("Exports", [io_lib:format("~tw/~w", [Name, Arity]) || {Name, Arity} <- Exports]),
    _ = [section("Code", disassembly(Beam)) || Detail =:= "full"],
    section("Imports that this VM cannot serve", Gaps).

-spec explain(purlin_gaps:gap(), mfa()) -> unicode:chardata().
explain(no_module, _) -> "its module is not on the code path";
explain(no_function, _) -> "no such function";
explain({unreadable, Why}, _) -> Why;
explain({needs, Import}, Import) -> "not implemented";
explain({needs, {_, _, _} = Native}, _) -> ["needs ", name(Native), ", which is not implemented"];
explain({needs, Facility}, _) -> ["needs ", Facility].

-spec name(mfa()) -> unicode:chardata().
name({Module, Name, Arity}) -> io_lib:format("~tw:~tw/~w", [Module, Name, Arity]).

-spec section(string(), [unicode:chardata()]) -> ok.
section(Title, []) -> io:format("~n~s: none~n", [Title]);
section(Title, Lines) -> io:format("~n~s:~n~ts", [Title, indent(Lines)]).

-spec indent([unicode:chardata()]) -> unicode:chardata().
indent(Lines) -> [["  ", Line, $\n] || Line <- Lines].

-spec complain(unicode:chardata()) -> ok.
complain(Text) -> io:format(standard_error, "purlin: ~ts~n", [Text]).

-spec disassembly(binary()) -> [unicode:chardata()].
disassembly(Beam) ->
    case purlin_gaps:disassemble(Beam) of
        {ok, Code} ->
            lists:append([[io_lib:format("~tw/~w", [Name, Arity]) | [io_lib:format("    ~0tp", [I]) || I <- Instructions]]
                          || {{Name, Arity}, {_, Instructions}} <- lists:sort(maps:to_list(Code))]);
        error ->
            [["not shown: OTP ", erlang:system_info(otp_release), " cannot disassemble it; "
              "put the erl of the release that compiled it first in PATH"]]
    end.

%% The libraries of the `elixir` on PATH, which every Elixir program has on its code path.
-spec elixir_folders() -> [file:filename()].
elixir_folders() ->
    case os:find_executable("elixir") of
        false ->
            [];
        Script ->
            Lib = filename:join(filename:dirname(follow_links(Script, ?MAX_LINKS)), "../lib"),
            [filename:join(Lib, Folder) || Folder <- filelib:wildcard("*/ebin", Lib)]
    end.

-spec follow_links(file:filename(), non_neg_integer()) -> file:filename().
follow_links(Path, Most) ->
    case file:read_link(Path) of
        {ok, Target} when Most > 0 -> follow_links(filename:join(filename:dirname(Path), Target), Most - 1);
        _ -> Path
    end.
