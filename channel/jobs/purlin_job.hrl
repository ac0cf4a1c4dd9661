%% How often a job's client and its hosts show each other that they are alive. Silence is counted in ticks,
%% so a process that was itself paused blames nobody.
-define(TICK_MS, 500).

%% Between SIGTERM and SIGKILL.
-define(KILL_DELAY_MS, 5000).
