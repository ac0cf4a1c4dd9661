%% What launchers and their nodes need of the OS process that they are. The natives are in job_os_natives.cpp.
-module(purlin_job_os).

-export([environment/0, working_directory/0, free_port/0, catch_signal/1, suspend/0, await_input/0]).

%% The node's variables as the user set them, without those that `erl` sets for itself.
-spec environment() -> [{binary(), binary()}].
environment() -> erlang:nif_error(undef).

%% Empty if it has been removed.
-spec working_directory() -> binary().
working_directory() -> erlang:nif_error(undef).

%% A TCP port that is free on every address of this host. Nothing listens to find it.
-spec free_port() -> {ok, inet:port_number()} | {error, atom()}.
free_port() -> erlang:nif_error(undef).

%% From now on the caller gets {signal, Name}. SIGHUP and SIGTSTP stay ignored if they are, as under nohup.
-spec catch_signal(purlin_log_capture:signal()) -> ok.
catch_signal(_) -> erlang:nif_error(undef).

%% Stops the whole OS process, and returns when it has been continued.
-spec suspend() -> ok.
suspend() -> erlang:nif_error(undef).

%% Returns when stdin can be read. If that is a terminal, it waits for the foreground, as a read would stop the node.
-spec await_input() -> ok.
await_input() -> erlang:nif_error(undef).
