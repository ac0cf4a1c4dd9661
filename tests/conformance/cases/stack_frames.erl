%% The frames of a stack trace after indirect calls, and at small depths.
-module(stack_frames).
-export([main/0, outer/2, tail_apply/1, body_apply/1, tail_named/1, tail_fun/1, tail_apply_fun/1, fails/1]).

main() ->
    Calls = [{erlang, error, [why]}, {erlang, error, [why, [shown]]}, {erlang, error, [why, none]},
             {erlang, error, [why, [shown], []]}, {erlang, exit, [why]}, {erlang, throw, [why]},
             {erlang, nif_error, [why]}, {erlang, abs, [text]}, {erlang, atom_to_list, [1]},
             {erlang, nif_error, [why, []]}, {?MODULE, fails, [1]}, {?MODULE, absent, [1]}, {1, f, []}],
    Ways = [tail_apply, body_apply, tail_named, tail_fun, tail_apply_fun],
    check:run([{frames, fun frames/2,
                check:pairs(Ways, Calls) -- [[Way, {1, f, []}] || Way <- [tail_fun, tail_apply_fun]]},
               {spawned, fun spawned/1, lists:droplast(Calls)},
               {depth, fun depth/1, [0, 1, 2]}]).

frames(Way, Call) ->
    try ?MODULE:outer(Way, Call) catch Class:Reason:Stack -> {Class, Reason, names(Stack)} end.

names([{?MODULE, outer, Arity, _} | _]) -> [{outer, Arity}];
names([{_, Name, Arity, _} | Rest]) -> [{Name, Arity} | names(Rest)];
names([]) -> [].

outer(Way, Call) -> [?MODULE:Way(Call)].

tail_apply({M, F, Arguments}) -> apply(M, F, Arguments).
body_apply({M, F, Arguments}) -> [apply(M, F, Arguments)].

tail_named({M, F, []}) -> M:F();
tail_named({M, F, [A]}) -> M:F(A);
tail_named({M, F, [A, B]}) -> M:F(A, B);
tail_named({M, F, [A, B, C]}) -> M:F(A, B, C).

tail_fun({M, F, [A]}) -> (check:id(fun M:F/1))(A);
tail_fun({M, F, [A, B]}) -> (check:id(fun M:F/2))(A, B);
tail_fun({M, F, [A, B, C]}) -> (check:id(fun M:F/3))(A, B, C).

tail_apply_fun({M, F, Arguments}) -> apply(erlang:make_fun(M, F, length(Arguments)), Arguments).

fails(0) -> ok.

spawned({M, F, Arguments}) ->
    case check:await(spawn_monitor(M, F, Arguments)) of
        {Reason, Stack} -> {Reason, names(Stack)};
        Reason -> Reason
    end.

depth(Depth) ->
    Old = erlang:system_flag(backtrace_depth, Depth),
    Given = [{m, f, 0, []}, {m, g, 0, []}, {m, h, 0, []}],
    Traces = [try ?MODULE:outer(body_apply, Call) catch _:_:Stack -> names(Stack) end
              || Call <- [{erlang, error, [why]}, {erlang, abs, [text]}, {?MODULE, fails, [1]},
                          {erlang, raise, [error, why, Given]}]],
    {current_function, Current} = process_info(self(), current_function),
    {current_stacktrace, Own} = process_info(self(), current_stacktrace),
    erlang:system_flag(backtrace_depth, Old),
    {Traces, Current, length(Own)}.
