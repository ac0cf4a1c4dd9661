%% Open modes, file names, metadata and files in memory.
-module(file_corners).
-export([main/0]).
-include_lib("kernel/include/file.hrl").

main() ->
    check:run([
        {modes_decide_what_a_file_allows, fun(Modes) ->
            ok = file:write_file("m", "abc"),
            {ok, F} = file:open("m", [raw, binary | Modes]),
            [file:read(F, 1), file:write(F, "X"), file:sync(F), file:datasync(F), file:close(F), file:close(F),
             file:read(F, 1), file:read_file("m")]
        end, [[], [read], [write], [append], [read, write], [read, append], [write, sync]]},
        {a_large_write_and_read_keep_every_byte, fun() ->
            Parts = [binary:copy(<<N>>, N * 97) || N <- lists:seq(0, 255)],
            ok = file:write_file("l", [Parts, 7, Parts]),
            {ok, F} = file:open("l", [raw, binary]),
            file:read(F, 1 bsl 28) =:= {ok, iolist_to_binary([Parts, 7, Parts])}
        end},
        {read_ahead_splits_lines_across_reads, fun() ->
            ok = file:write_file("r", [[lists:duplicate(N, $x), "\n"] || N <- [0, 300, 5000, 1]]),
            {ok, F} = file:open("r", [raw, binary, {read_ahead, 700}]),
            [case file:read_line(F) of {ok, L} -> byte_size(L); End -> End end || _ <- "abcde"]
        end},
        {bad_positions_are_refused, fun(Function, Arguments) ->
            {ok, F} = file:open("m", [raw, read, write]),
            apply(file, Function, [F | Arguments])
        end, [[pread, [-1, 1]], [pread, [0, 0]], [pwrite, [-1, "x"]], [position, [{eof, -99}]], [position, [{middle, 0}]],
              [advise, [0, 0, random]], [advise, [0, 0, hurry]], [allocate, [0, 10]], [read, [0]]]},
        {an_indirect_read_follows_its_pointer, fun(Max) ->
            ok = file:write_file("i", <<3:32, 9:32, "-abc">>),
            {ok, F} = file:open("i", [raw, binary]),
            file:ipread_s32bu_p32bu(F, 0, Max)
        end, [infinity, 2]},
        {a_file_without_a_size_is_read_to_its_end, fun() -> {ok, <<"Name:", _/binary>>} = file:read_file("/proc/self/status"), ok end},
        {names_take_every_form, fun(Name) -> {file:write_file(Name, "x"), file:delete(Name)} end,
         [atom, ["de", [e, "p"]], [955, 229], <<255, 254>>, "", [16#110000], <<0>>, 7]},
        {a_name_that_is_not_utf8_is_listed_raw, fun() ->
            ok = file:make_dir("n"), ok = file:write_file(<<"n/", 255>>, ""),
            {file:list_dir("n"), file:list_dir_all("n")}
        end},
        {metadata_can_be_written_and_read, fun() ->
            ok = file:write_file_info("m", #file_info{mode = 8#400, atime = 5, mtime = 1000000}, [{time, posix}]),
            ok = file:make_link("m", "hard"),
            {ok, #file_info{access = A, atime = At, mtime = Mt, links = N}} = file:read_file_info("m", [{time, universal}]),
            {A, At, Mt, N}
        end},
        {folders_refuse_what_only_files_allow, fun(F, Arguments) -> apply(file, F, Arguments) end,
         [[delete, ["n"]], [open, ["n", [raw]]], [rename, ["l", "n"]], [rename, ["n", "l"]], [del_dir, ["l"]], [del_dir, ["."]],
          [set_cwd, ["l"]], [list_dir, ["l"]], [read_link, ["l"]], [open, ["l", [raw, directory]]], [make_dir, ["x/y"]]]},
        {a_raw_file_closes_with_its_owner, fun() ->
            Count = fun() -> {ok, Names} = file:list_dir("/proc/self/fd"), length(Names) end,
            Before = Count(),
            [check:await(spawn_monitor(fun() -> {ok, _} = file:open("l", [raw]) end)) || _ <- lists:seq(1, 50)],
            lists:any(fun(Pause) -> timer:sleep(Pause), Count() - Before < 10 end, lists:seq(0, 200))
        end},
        {a_file_in_memory_acts_as_a_file, fun(Modes) ->
            {ok, F} = file:open("hello", [ram | Modes]),
            [file:read(F, 2), file:write(F, "XY"), file:pread(F, 1, 9), file:pwrite(F, 7, "z"), file:position(F, {eof, -2}),
             file:truncate(F), file:position(F, -1), file:read(F, 9), ram_file:get_file(F), ram_file:get_size(F), file:close(F)]
        end, [[read], [write], [read, write, binary]]}
    ]).
