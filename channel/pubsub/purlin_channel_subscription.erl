%% Stands in for a subscriber at the end of the actor's link. The actor thus hears of the subscriber's death,
%% while its own death reaches no process of the user's. Messages do not pass through here.
-module(purlin_channel_subscription).

-export([start/3, stop/1]).
-export([init/4]).

%% For the supervisor.
-spec start(Subscriber :: pid(), purlin_channel:name(), Actor :: pid()) -> pid().
start(Subscriber, Name, Actor) ->
    %% Waiting for a new reference, unlike proc_lib:start/3, does not search the supervisor's whole mailbox.
    Linked = make_ref(),
    Subscription = proc_lib:spawn(?MODULE, init, [{self(), Linked}, Subscriber, Name, Actor]),
    receive Linked -> Subscription end.

-spec stop(pid()) -> ok.
stop(Subscription) ->
    Subscription ! stop,
    ok.

-spec init({pid(), reference()}, pid(), purlin_channel:name(), pid()) -> ok.
init({Supervisor, Linked}, Subscriber, Name, Actor) ->
    process_flag(trap_exit, true),
    link(Actor),
    Monitors = {monitor(process, Subscriber), monitor(process, Supervisor)},
    Supervisor ! Linked,
    watch(Monitors, Subscriber, Name).

watch({OnSubscriber, OnSupervisor} = Monitors, Subscriber, Name) ->
    receive
        stop ->
            ok;
        {'DOWN', OnSubscriber, process, _, _} ->
            ok;
        {'DOWN', OnSupervisor, process, _, Reason} ->
            Subscriber ! {purlin_channel_closed, Name, {supervisor_died, Reason}},
            ok;
        _ActorExit ->
            watch(Monitors, Subscriber, Name)
    end.
