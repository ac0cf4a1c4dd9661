%% Supervised actors; see docs/embedding.md. An actor is a process that hands each message to a handler. When
%% the handler fails, the actor keeps its pid and its mailbox, and waits for its parent's verdict.
-module(purlin_guardian).

-export([start_system/1, stop_system/1, spawn/2, spawn_child/1, pid/1, tell/2, ask/3, stop/1, restart/1]).
-export([reply/1, watch/1, unwatch/1, path/0, self_actor/0, send_after/2, send_every/2, cancel/1]).
-export([always_restart/0, one_for_one/2]).
-export_type([system/0, actor/0, props/0, system_message/0, strategy/0, directive/0, sink/0]).
-compile({no_auto_import, [spawn/2]}).

-type system() :: #{root | user | system := pid()}.
%% An actor with a bounded mailbox comes with the count of what is in it.
-type actor() :: pid() | {pid(), purlin_actor_mailbox:gate()}.
%% A handler gives {stray, Why} for a message that is not for it, which is reported and changes nothing.
-type props() :: #{handler := fun((Message :: term(), State :: term()) ->
                                      ok | {ok, term()} | stop | {error | stray, term()}),
                   %% For C++: handles a plain message and those behind it. Finish ends the last, as a handler would.
                   batch_handler => fun((term(), State :: term()) -> ok | {Last :: term(), Finish :: fun(() -> term())}),
                   init => fun(() -> State :: term()),
                   terminate => fun((State :: term()) -> term()),  % as each life ends
                   name => binary(),
                   mailbox => {pos_integer(), block | drop | fail},
                   strategy => strategy(),
                   sink => sink(),
                   map_system => fun((system_message()) -> {ok, Message :: term()} | ignore)}.
-type system_message() :: stop | restart | {watch | unwatch, pid()} | {terminated, pid(), Reason :: term()}
                        | {failure | escalate, purlin_failure_hub:failure()}.
-type directive() :: resume | restart | stop | escalate.
%% What is done when the actor itself fails. A restart beyond the budget becomes `escalate`.
-type strategy() :: #{decider => fun((purlin_failure_hub:failure()) -> directive()),
                      max_restarts => non_neg_integer() | infinity,
                      within => pos_integer() | infinity,
                      backoff => {First :: non_neg_integer(), Longest :: non_neg_integer()},
                      tells_hub => boolean(),  % of failures that are not escalated too
                      before_start => fun((pid()) -> term()),
                      after_restart => fun((pid()) -> term())}.
%% A custom sink gives `false` to be offered the failure again later.
-type sink() :: parent | root | {custom, fun((purlin_failure_hub:failure()) -> boolean())} | {composite, [sink()]}.

%%% Systems

%% A root guardian, above one for the user's actors and one for the system's. Their children inherit `sink`.
-spec start_system(#{sink => sink()}) -> system().
start_system(Options) ->
    Guardian = Options#{handler => fun(_, _) -> ok end},
    Root = purlin_actor:start_root(Guardian#{handler => fun(Message, _) -> root_handler(Message) end,
                                             map_system => fun(Message) -> {ok, Message} end}),
    #{root => Root,
      user => spawn(Root, Guardian#{name => <<"user">>}),
      system => spawn(Root, Guardian#{name => <<"system">>})}.

root_handler({terminated, _Guardian, _Reason}) -> stop;
root_handler(_Other) -> ok.

%% Returns once every actor has stopped, children before their parents.
-spec stop_system(system()) -> ok.
stop_system(#{root := Root}) ->
    Monitor = monitor(process, Root),
    stop(Root),
    receive {'DOWN', Monitor, _, _, _} -> ok end.

%%% From any process

%% Starts an actor under a system's user guardian, or under an actor of this node.
-spec spawn(system() | actor(), props()) -> actor().
spawn(#{user := Guardian}, Props) ->
    spawn(Guardian, Props);
spawn(Parent, Props) ->
    case pid(Parent) of
        Self when Self =:= self() ->
            spawn_child(Props);
        Pid ->
            Checked = checked(Props),
            Alias = monitor(process, Pid, [{alias, reply_demonitor}]),
            purlin_actor:signal(Pid, {spawn, Checked, Alias}),
            receive
                {Alias, Actor} -> Actor;
                {'DOWN', Alias, _, _, _} -> error(parent_stopped)
            end
    end.

-spec pid(actor()) -> pid().
pid({Pid, _Gate}) -> Pid;
pid(Pid) -> Pid.

%% A plain `!` to the pid also reaches the handler, but is not counted against the bound.
-spec tell(actor(), term()) -> ok | {error, mailbox_full | timeout | noproc}.
tell(Actor, Message) -> purlin_actor_mailbox:put(Actor, Message, infinity).

%% Waits for the handler to call reply/1. gen_server:call/3 works too.
-spec ask(actor(), term(), timeout()) -> {ok, term()} | {error, {failed | stopped, term()} | timeout | mailbox_full}.
ask(Actor, Message, Timeout) -> purlin_actor_asking:ask(Actor, {'$ask', Message}, Timeout).

%% These two overtake what is in the mailbox, and do not wait.
-spec stop(actor()) -> ok.
stop(Actor) -> purlin_actor:signal(pid(Actor), {stop, normal}).

-spec restart(actor()) -> ok.
restart(Actor) -> purlin_actor:signal(pid(Actor), {restart, 0}).

%%% From a handler

-spec spawn_child(props()) -> actor().
spawn_child(Props) -> purlin_actor:start_child(checked(Props)).

%% Answers the `ask` that is being handled, if there is one.
-spec reply(term()) -> ok.
reply(Value) -> purlin_actor_asking:answer({ok, Value}).

%% Asks for the system message `terminated` when Target, which may be any process, ends.
-spec watch(actor()) -> ok.
watch(Target) -> purlin_actor:watch(pid(Target)).

-spec unwatch(actor()) -> ok.
unwatch(Target) -> purlin_actor:unwatch(pid(Target)).

%% These two end with this life of the actor. One that is busy for several periods gets one message for them all.
-spec send_after(Milliseconds :: non_neg_integer(), term()) -> reference().
send_after(Delay, Message) -> purlin_actor_life:send_after(Delay, Message).

-spec send_every(Milliseconds :: pos_integer(), term()) -> reference().
send_every(Period, Message) when is_integer(Period), Period > 0 -> purlin_actor_life:send_every(Period, Message);
send_every(Period, Message) -> error(badarg, [Period, Message]).

%% Nothing more comes of it, even if that is in the mailbox already.
-spec cancel(reference()) -> ok.
cancel(Timer) -> purlin_actor_life:cancel(Timer).

%% The names from the root down to this actor.
-spec path() -> [binary()].
path() -> purlin_actor:own(path).

-spec self_actor() -> actor().
self_actor() -> purlin_actor:own(actor).

%%% Strategies

-spec always_restart() -> strategy().
always_restart() -> #{max_restarts => infinity}.

-spec one_for_one(fun((purlin_failure_hub:failure()) -> directive()), strategy()) -> strategy().
one_for_one(Decider, Limits) -> Limits#{decider => Decider}.

%% Bad props are the caller's error, and must not become the parent's.
checked(#{handler := _} = Props) ->
    case [Key || {Key, Value} <- maps:to_list(Props), not is_valid(Key, Value)] of
        [] -> Props;
        [Key | _] -> error({bad_props, Key})
    end;
checked(_Props) ->
    error({bad_props, handler}).

is_valid(Key, Fun) when Key =:= handler; Key =:= batch_handler -> is_function(Fun, 2);
is_valid(init, Fun) -> is_function(Fun, 0);
is_valid(Key, Fun) when Key =:= map_system; Key =:= terminate -> is_function(Fun, 1);
is_valid(name, Name) -> is_binary(Name);
is_valid(mailbox, {Bound, Overflow}) ->
    is_integer(Bound) andalso Bound > 0 andalso lists:member(Overflow, [block, drop, fail]);
is_valid(strategy, Strategy) -> purlin_verdict:is_strategy(Strategy);
is_valid(sink, Sink) -> purlin_verdict:is_sink(Sink);
is_valid(_Key, _Value) -> false.
