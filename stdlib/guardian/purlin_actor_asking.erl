%% Both sides of an `ask`. The actor keeps whom it is to answer in its dictionary.
-module(purlin_actor_asking).

-export([ask/3, send/3, await/2]).
-export([expect/1, asker/0, remote_asker/0, answer/1, answer_either/2]).
-export_type([request/0, asker/0, outcome/0]).

%% '$ask_original' is from C++ that wants the very value of the reply, such as a view, and not its term.
-type request() :: {'$ask' | '$ask_original', Message :: term()}.
-type asker() :: {'$ask' | '$ask_original', reference()} | {call, gen_server:from()} | {through, fun((term()) -> term())}
               | undefined.
-type outcome() :: {ok, term()} | {error, {failed | stopped, term()} | timeout | mailbox_full}.
-type asking() :: {reference(), Start :: integer()} | {error, mailbox_full}.

-define(ASKER, '$actor_asker').

-spec ask(purlin_guardian:actor(), request(), timeout()) -> outcome().
ask(Actor, Request, Timeout) -> await(send(Actor, Request, Timeout), Timeout).

%% Waits for at most Patience while a mailbox that blocks is full. The request stays in it even so.
-spec send(purlin_guardian:actor(), request(), Patience :: timeout()) -> asking().
send(Actor, {Tag, Message}, Patience) ->
    Alias = monitor(process, purlin_guardian:pid(Actor), [{alias, reply_demonitor}]),
    Start = erlang:monotonic_time(millisecond),
    case purlin_actor_mailbox:put(Actor, {Tag, Alias, Message}, Patience) of
        {error, mailbox_full} = Refused -> demonitor(Alias, [flush]), Refused;
        _ -> {Alias, Start}
    end.

-spec await(asking(), timeout()) -> outcome().
await({error, _} = Refused, _Timeout) ->
    Refused;
await({Alias, Start}, Timeout) ->
    receive
        {Alias, Answer} -> Answer;
        {'DOWN', Alias, _, _, Reason} -> {error, {stopped, Reason}}
    after time_left(Start, Timeout) ->
        demonitor(Alias, [flush]),
        receive {Alias, Answer} -> Answer after 0 -> {error, timeout} end
    end.

time_left(_Start, infinity) -> infinity;
time_left(Start, Timeout) -> max(0, Start + Timeout - erlang:monotonic_time(millisecond)).

%%% In the actor

-spec expect(asker()) -> ok.
expect(undefined) -> erase(?ASKER), ok;
expect(Asker) -> put(?ASKER, Asker), ok.

-spec asker() -> asker().
asker() -> get(?ASKER).

-spec remote_asker() -> pid() | reference() | none.
remote_asker() ->
    case asker() of
        {call, {Pid, _}} when node(Pid) =/= node() -> Pid;
        {_, Alias} when is_reference(Alias), node(Alias) =/= node() -> Alias;
        _ -> none
    end.

-spec answer(outcome()) -> ok.
answer(Outcome) ->
    case {erase(?ASKER), Outcome} of
        {{call, From}, {ok, Value}} -> gen_server:reply(From, Value);
        {{through, Reply}, {ok, Value}} -> _ = Reply(Value), ok;
        {{_, Alias}, _} when is_reference(Alias) -> Alias ! {Alias, Outcome}, ok;
        _ -> ok
    end.

-spec answer_either(term(), Original :: term()) -> ok.
answer_either(Term, Original) ->
    answer({ok, case asker() of {'$ask_original', _} -> Original; _ -> Term end}).
