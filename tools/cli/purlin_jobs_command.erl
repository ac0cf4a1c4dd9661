%% `purlin jobs`, `purlin wait` and `purlin stop`.
-module(purlin_jobs_command).

-export([main/1]).

%% As if the job's launcher had got SIGTERM.
-define(STOPPED_STATUS, 143).

-spec main(map()) -> 0..255.
main(#{action := jobs, json := true}) ->
    print([purlin_status_format:json([row(Entry) || Entry <- purlin_job_finder:all()]), $\n]),
    0;
main(#{action := jobs}) ->
    print(purlin_status_format:jobs([row(Entry) || Entry <- purlin_job_finder:all()])),
    0;
main(#{action := wait} = Request) ->
    #{status := Status} = Entry = purlin_job_finder:await(purlin_job_finder:choose(Request), fun(_) -> ok end),
    purlin_job_finder:describe_end(Entry),
    report(Entry, Request),
    Status;
main(#{action := stop} = Request) ->
    #{id := Id} = Found = purlin_job_finder:choose(Request),
    _ = is_map_key(status, Found) andalso purlin_request:remark(["job ", Id, " had already ended"]),
    report(purlin_job_finder:await(Found, fun interrupt/1), Request),
    0.

-spec interrupt(purlin_job_finder:entry()) -> term().
interrupt(#{state := paused, id := Id}) ->
    purlin_request:fail(["job ", Id, " is paused with its launcher; resume or kill that"]);
interrupt(#{job := Job} = Entry) ->
    purlin_job_finder:ask(Entry, purlin_job, interrupt, [Job, ?STOPPED_STATUS]).

report(Entry, #{json := true}) -> print([purlin_status_format:json(row(Entry)), $\n]);
report(_Entry, _Request) -> ok.

row(#{name := Name, command := Command, state := State, home := Home, started := Started} = Entry) ->
    Known = maps:with([id, status, ranks, nodes, detached, stored, lines, restarts], Entry),
    (maps:merge(maps:from_keys([status, lines, restarts], null), Known))#{
        name => valid(Name), command => [valid(Word) || Word <- Command], state => atom_to_binary(State),
        reason => case Entry of #{reason := Reason} -> valid(Reason); _ -> null end,
        home => atom_to_binary(Home), started => Started / 1.0e6,
        ended => case Entry of #{ended := Ended} -> Ended / 1.0e6; _ -> null end
    }.

valid(Bytes) ->
    case unicode:characters_to_binary(Bytes) of
        {_, Start, <<_, Rest/binary>>} -> <<Start/binary, 16#FFFD/utf8, (valid(Rest))/binary>>;
        Text -> Text
    end.

print(Text) -> purlin_request:write([{stdout, label, <<>>, unicode:characters_to_binary(Text)}]).
