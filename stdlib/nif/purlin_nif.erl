%% Carries on a NIF that has called enif_schedule_nif.
-module(purlin_nif).
-export([resume/2, run/2]).

%% Entering a function is where a process can be preempted or collected.
-spec resume(reference(), tuple()) -> term().
resume(Continuation, Arguments) ->
    ?MODULE:run(Continuation, Arguments).

-spec run(reference(), tuple()) -> term().
run(_Continuation, _Arguments) ->
    erlang:nif_error(undef).
