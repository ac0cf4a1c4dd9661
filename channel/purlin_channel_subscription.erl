%% Stands in for a subscriber at the end of the actor's link. The actor thus hears of the subscriber's death,
%% while its own death reaches no process of the user's. Messages do not pass through here.
-module(purlin_channel_subscription).

-export([start/3, stop/1]).
-export([init/4]).

%% For the supervisor.
-spec start(Subscriber :: pid(), purlin_channel:name(), Actor :: pid()) -> pid().
start(Subscriber, Name, Actor) -> proc_lib:start(?MODULE, init, [self(), Subscriber, Name, Actor]).

-spec stop(pid()) -> ok.
stop(Subscription) ->
    Subscription ! stop,
    ok.

-spec init(pid(), pid(), purlin_channel:name(), pid()) -> ok.
init(Supervisor, Subscriber, Name, Actor) ->
    process_flag(trap_exit, true),
    link(Actor),
    Monitors = {monitor(process, Subscriber), monitor(process, Supervisor)},
    proc_lib:init_ack(self()),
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
