%% `purlin shell --remote`: evaluates on the node that the plain argument names. Leaving never stops that node.
-module(purlin_remote_shell).

-export([on_terminal/0, on_stream/0, start_shell/1]).

%% Where OTP has start_interactive/1, user_drv is running already, and has only to take the keyboard.
-dialyzer({no_missing_calls, on_terminal/0}).
-spec on_terminal() -> ok | pid().
on_terminal() ->
    Start = {?MODULE, start_shell, [remote_node()]},
    {module, shell} = code:ensure_loaded(shell),
    case erlang:function_exported(shell, start_interactive, 1) of
        true -> ok = shell:start_interactive(Start);
        false -> user_drv:start(['tty_sl -c -e', Start])
    end.

%% Called by the terminal's group, which cannot serve a request until this has returned.
-dialyzer({no_return, start_shell/1}).
-spec start_shell(node()) -> pid().
start_shell(Node) ->
    Shell = erpc:call(Node, shell, start, []),
    _ = spawn(fun() -> accompany(Node, Shell) end),
    Shell.

-spec accompany(node(), pid()) -> no_return().
accompany(Node, Shell) ->
    Monitor = monitor(process, Shell),
    _ = io:setopts([{expand_fun, fun(Typed) -> erpc:call(Node, edlin_expand, expand, [Typed]) end}]),
    receive
        {'DOWN', Monitor, process, Shell, noconnection} -> lose(Node);
        {'DOWN', Monitor, process, Shell, _} -> halt(0)
    end.

%% OTP's shell halts its own node at the end of its input, so piped expressions are read here instead.
-spec on_stream() -> no_return().
on_stream() ->
    evaluate_all(remote_node(), erl_eval:new_bindings(), 0).

evaluate_all(Node, Bindings, Status) ->
    case io:parse_erl_exprs('') of
        {ok, Expressions, _} ->
            try erpc:call(Node, erl_eval, exprs, [Expressions, Bindings]) of
                {value, Value, NewBindings} ->
                    io:format("~tp~n", [Value]),
                    evaluate_all(Node, NewBindings, Status)
            catch
                error:{erpc, noconnection} -> lose(Node);
                Class:Reason -> complain(Node, Bindings, describe(Class, Reason))
            end;
        {error, {_, Module, Reason}, _} ->
            complain(Node, Bindings, Module:format_error(Reason));
        _End ->
            halt(Status)
    end.

describe(error, {exception, Reason, _Stack}) -> erl_error:format_exception(error, Reason, []);
describe(exit, {exception, Reason}) -> erl_error:format_exception(exit, Reason, []);
describe(Class, Reason) -> erl_error:format_exception(Class, Reason, []).

complain(Node, Bindings, Text) ->
    io:put_chars(standard_error, ["purlin: ", Text, "\n"]),
    evaluate_all(Node, Bindings, 1).

-spec lose(node()) -> no_return().
lose(Node) ->
    io:format(standard_error, "~npurlin: lost the connection to ~ts~n", [Node]),
    halt(1).

remote_node() ->
    [Address] = init:get_plain_arguments(),
    purlin_cluster:node_of(Address).
