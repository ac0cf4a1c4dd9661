%% A step of the build, on the stock VM: packs lib/purlin/purlin-portable.
-module(purlin_portable).

-export([main/0]).

%% The Debian packages of the code that is linked in.
-define(PACKAGES, ["libboost1.81-dev", "libcli11-dev", "libgmp-dev", "libmd-dev", "libmimalloc2.0", "libpcre2-dev",
                   "libre2-dev", "libxxhash-dev", "libzstd-dev", "zlib1g-dev", "llvm-19-dev"]).

-spec main() -> no_return().
main() ->
    [Library, Licence, Launcher, Vm, Allocator] = init:get_plain_arguments(),
    Own = fun(Name) -> filename:join(Library, Name) end,
    Programs = [{"parts/launcher", Launcher}, {"parts/vm", Vm}, {"parts/allocator", Allocator}] ++
        [{Name, Own(Name)} || Name <- ["purlin-compiler", "purlin-keeper", "purlin_tls.so"]],
    Notices = [purlin_notices:section("Purlin", read(Licence)), lists:map(fun purlin_notices:of_package/1, ?PACKAGES),
               lists:map(fun purlin_notices:common_licence/1, ["LGPL-3", "GPL-3"])],
    Files = [{Name, {8#555, read(Path)}} || {Name, Path} <- Programs] ++
        [{Name, purlin_pack:file(purlin_pack:strip(read(Own(Name))))}
         || Name <- filelib:wildcard("ebin/*.beam", Library)] ++
        [{"NOTICES", purlin_pack:file(Notices)},
         {"purlin-compiler.build", purlin_pack:file(erlang:md5([read(Vm), read(Own("purlin-compiler"))]))}],
    ok = purlin_pack:write(Own("purlin-portable.new"), maps:from_list([{list_to_binary(N), F} || {N, F} <- Files])),
    ok = file:rename(Own("purlin-portable.new"), Own("purlin-portable")),
    halt().

read(Path) ->
    {ok, Bytes} = file:read_file(Path),
    Bytes.
