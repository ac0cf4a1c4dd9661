%% The licence notices of what a pack holds, each as a section of one text.
-module(purlin_notices).

-export([section/2, of_package/1, common_licence/1, of_otp/0, of_application/3, of_library/1]).

-spec section(unicode:chardata(), iodata()) -> iodata().
section(Title, Text) ->
    ["==== ", unicode:characters_to_binary(Title), " ====\n\n", Text, "\n\n"].

%% Boost's lists every file of Boost, in two megabytes, and one licence covers all that Purlin uses.
-spec of_package(string()) -> iodata().
of_package("libboost" ++ _ = Package) ->
    case re:run(copyright(Package), "^License: BSL-1.0\n( .*\n)+", [multiline, {capture, first, binary}]) of
        {match, [Licence]} -> section("Boost", Licence);
        nomatch -> section("Boost", "Under the Boost Software License 1.0: https://www.boost.org/LICENSE_1_0.txt")
    end;
of_package(Package) ->
    section(Package, copyright(Package)).

copyright(Package) ->
    text_of(["/usr/share/doc/" ++ Package ++ "/copyright"], "Its notice was not installed where this was packed.").

-spec common_licence(string()) -> iodata().
common_licence(Name) ->
    section(Name, text_of(["/usr/share/common-licenses/" ++ Name], "See https://www.gnu.org/licenses/.")).

-spec of_otp() -> iodata().
of_otp() ->
    Root = code:root_dir(),
    Debian = ["/usr/share/doc/erlang-base/copyright" || Root =:= "/usr/lib/erlang"],
    section("Erlang/OTP " ++ erlang:system_info(otp_release),
            ["Copyright Ericsson AB. Under the Apache License, Version 2.0, whose text is above.\n\n",
             text_of(licence_files(Root) ++ Debian, "")]).

%% A build tool keeps the sources, with their licence, in deps or beside the folder that `src` leads to.
-spec of_application(atom(), file:filename(), [{atom(), term()}]) -> iodata().
of_application(Name, Folder, Keys) ->
    Sources = [filename:join([Folder | Steps])
               || Steps <- [[], ["src", ".."], ["../../../../lib", Name], ["../../../../../../deps", Name]]],
    Files = lists:sublist([Found || Source <- Sources, [_ | _] = Found <- [licence_files(Source)]], 1),
    Stated = [["Under ", unicode:characters_to_binary(io_lib:format("~tp", [Licences])), ".\n"]
              || {licenses, [_ | _] = Licences} <- Keys],
    Elixir = ["Copyright Plataformatec and The Elixir Team. Under the Apache License, Version 2.0.\n"
              || Name =:= elixir],
    case [Stated, Elixir, text_of(lists:append(Files), "")] of
        [[], [], []] -> [];
        Text -> section(atom_to_list(Name), Text)
    end.

%% dpkg may know a file by its path with /usr or without.
-spec of_library(file:filename()) -> iodata().
of_library(Path) ->
    Name = filename:basename(Path),
    Answer = case purlin_bundle_files:run("dpkg-query", ["--search", Path, "/usr" ++ Path]) of
        {_Status, Output} -> Output;
        missing -> <<>>
    end,
    case {re:run(Answer, "^([a-z0-9.+-]+)(?::\\w+)?: /", [multiline, {capture, all_but_first, list}]), Name} of
        {{match, [Package]}, _} -> section(Name, copyright(Package));
        {nomatch, "libcrypto.so.3"} ->
            section(Name, "Copyright The OpenSSL Project Authors. Under the Apache License, Version 2.0.");
        {nomatch, _} ->
            io:format(standard_error, "purlin: found no licence notice for ~ts~n", [Path]),
            section(Name, "No notice was found for this library.")
    end.

licence_files(Folder) ->
    case file:list_dir(Folder) of
        {ok, Names} -> [filename:join(Folder, Name) || Name <- lists:sort(Names),
                        re:run(Name, "^(licen[cs]e|copying|copyright|notice)", [caseless, unicode]) =/= nomatch];
        {error, _} -> []
    end.

text_of(Paths, Otherwise) ->
    case [[Bytes, "\n"] || Path <- Paths, {ok, Bytes} <- [file:read_file(Path)]] of
        [] -> Otherwise;
        Texts -> Texts
    end.
