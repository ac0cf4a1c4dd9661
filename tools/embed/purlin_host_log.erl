%% A handler for OTP's logger that gives each report to the host, in place of the one that prints it.
-module(purlin_host_log).

-export([install/1, log/2]).

%% Whoever logs waits for the host, which bounds the queue; but not for ever, as the host may be waiting for it.
-define(PATIENCE_MS, 5000).

-spec install(fun((logger:level(), binary(), Microseconds :: integer()) -> term())) -> ok.
install(Callback) ->
    Like = case logger:get_handler_config(default) of
               {ok, Default} -> maps:with([level, filters, filter_default], Default);
               _ -> #{}
           end,
    ok = logger:add_handler(?MODULE, ?MODULE, Like#{config => spawn(fun() -> serve(Callback) end)}),
    _ = logger:remove_handler(default),
    ok.

-spec log(logger:log_event(), logger:handler_config()) -> ok.
log(#{level := Level, meta := Meta} = Event, #{config := Server}) when Server =/= self() ->
    Text = unicode:characters_to_binary(logger_formatter:format(Event, #{template => [msg], single_line => false})),
    Alias = monitor(process, Server, [{alias, reply_demonitor}]),
    Server ! {Alias, [Level, string:trim(Text, trailing), maps:get(time, Meta, logger:timestamp())]},
    receive
        {Alias, done} -> ok;
        {'DOWN', Alias, _, _, _} -> ok
    after ?PATIENCE_MS ->
        demonitor(Alias, [flush]),
        receive {Alias, done} -> ok after 0 -> ok end
    end;
log(_FromTheHandlerItself, _Config) ->
    ok.

serve(Callback) ->
    receive
        {Alias, Arguments} when is_reference(Alias) ->
            try apply(Callback, Arguments)
            catch _:Reason -> io:format(standard_error, "purlin: the log handler failed: ~0tP~n", [Reason, 20])
            end,
            Alias ! {Alias, done};
        _Other ->
            ok
    end,
    serve(Callback).
