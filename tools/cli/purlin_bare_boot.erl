%% Starts a node without OTP's kernel application, for a launcher that talks to no other node. That application is
%% most of the time that a short job takes. tools/cmake/bare_boot.cmake makes the boot script that calls this.
%%
%% With no code server, `init` loads modules on demand. It does so only while it boots, so the boot's last step
%% is the command, which never returns.
-module(purlin_bare_boot).

-export([find_libraries/0, run/0]).
-export([log/2]).

%% The logger takes as long to load as all the rest, and a job that is over by then has no need of it.
-define(LOGGER_DELAY_MS, 1000).

%% Nothing can be loaded yet. OTP's own script knows which of the installed kernels and stdlibs are meant.
-spec find_libraries() -> ok.
find_libraries() ->
    {ok, [[Root]]} = init:get_argument(root),
    {ok, Bytes, _} = erl_prim_loader:get_file(Root ++ "/bin/no_dot_erlang.boot"),
    {script, _, Steps} = binary_to_term(Bytes),
    [Folders | _] = [Path || {path, Path} <- Steps],
    {ok, Own} = erl_prim_loader:get_path(),
    erl_prim_loader:set_path([case Folder of "$ROOT" ++ Rest -> Root ++ Rest; _ -> Folder end
                              || Folder <- Folders] ++ Own).

%% The services would otherwise be children of the kernel.
-spec run() -> no_return().
run() ->
    _ = [{ok, _} = Service:start_link() || Service <- purlin_channel_sup:services()],
    _ = spawn(fun start_logger/0),
    {ok, [Words]} = init:get_argument(purlin_request),
    purlin_request:run(Words).

%% It stays, as the logger's parent.
-spec start_logger() -> no_return().
start_logger() ->
    receive after ?LOGGER_DELAY_MS -> ok end,
    {ok, _} = logger_server:start_link(),
    ok = logger:add_handler(?MODULE, ?MODULE, #{}),
    ok = logger:remove_handler(simple),
    receive after infinity -> ok end.

-spec log(logger:log_event(), logger:handler_config()) -> ok.
log(Event, _Config) ->
    purlin_request:remark(unicode:characters_to_binary(logger_formatter:format(Event, #{template => [msg]}))).
