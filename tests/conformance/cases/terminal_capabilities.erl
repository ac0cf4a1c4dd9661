%% Terminfo through io_ansi. Each kind of terminal gets a node of its own, since a node reads TERM as it boots.
%% since: 29
-module(terminal_capabilities).
-export([main/0]).

main() ->
    check:run([
        {queries, fun queries/1, [["vt100"], ["no-such-terminal"]]},
        {tputs, fun prim_tty:tputs/2,
         [["a%p1%d;%p2%d", [3, 4]], ["a$<2/>b%p1%d", [3]], ["100%% $<x>", [1]], ["a%p1%d", []], ["%p1%d", [a]], [a, []]]},
        {tinfo, fun() -> #{Type => lists:last(All) || Type := All <- io_ansi:tinfo()} end}
    ]).

queries(Kind) ->
    {ok, Peer, _} = peer:start_link(#{connection => standard_io, env => [{"TERM", Kind}]}),
    Answers = [try peer:call(Peer, prim_tty, F, [Name]) catch error:Reason -> Reason end
               || {F, Names} <- [{tigetstr, ["cuu", "el", "setaf", "cols"]}, {tigetnum, ["it", "Co"]},
                                 {tigetflag, ["xn", "hc"]}], Name <- Names],
    peer:stop(Peer),
    Answers.
