%% How often a job's client and its hosts show each other that they are alive. Silence is counted in ticks,
%% so a process that was itself paused blames nobody.
-define(TICK_MS, 500).

%% Finished jobs still answer, until this many newer ones have finished on the node.
-define(KEPT_FINISHED, 256).
