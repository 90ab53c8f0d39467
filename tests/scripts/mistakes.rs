//! A mistake fails closed, and names its file, line and column.

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::*;

const HOOK: &str = "export function updateToken() {}";

#[tokio::test]
async fn what_can_be_known_at_the_push_is_refused_there() {
    let portico = with_token_script().await;
    let running = portico.admin().get("/plugins/s").await["digest"].take();
    for (file, line, complaint) in [
        ("a.js", "const x = 1 +;", "a.js:2:14: SyntaxError"),
        ("a.js", "const x: number = 1;", "a.js:2:"),
        ("b.ts", "const x: = 1;", "b.ts:2:10: SyntaxError"),
        (
            "b.ts",
            "const x: Map<string, number> = missing;",
            "b.ts:2:32: ReferenceError: missing is not defined",
        ),
        ("my rule (2).js", "null.x;", "my rule (2).js:2:"),
        ("a.js", "import pad from 'left-pad';", "a.js:2:17: a script can import only \"portico\""),
        ("a.js", "import { cach } from 'portico';", "a.js:2:10: \"portico\" has no export `cach`"),
        (
            "a.js",
            "const fs = require('fs');",
            "a.js:2:12: ReferenceError: require is not defined; use `import`",
        ),
        (
            "a.js",
            "export function Login() {}",
            "a.js:2:17: the export `Login` means nothing; did you mean `login`?",
        ),
        ("a.js", "export function onevent() {}", "did you mean `onEvent`?"),
        ("a.js", "export const ropc = true;", "a.js:2:14: `ropc` must be a function"),
        (
            "a.js",
            "export const capabilities = 'cache';",
            "a.js:2:14: the export `capabilities`: expected a list",
        ),
        (
            "a.js",
            "export const capabilities = ['cash'];",
            "a.js:2:14: unknown value `cash`; did you mean `cache`?",
        ),
        (
            "a.js",
            "import { cache } from 'portico'; cache.get('k');",
            "a.js:2:40: it used the capability `cache` while loading",
        ),
        (
            "a.js",
            "export function checkConfig({ url }) { new URL(url); }",
            "a.js:2:48: TypeError: Invalid URL",
        ),
        ("a.js", "(async () => { throw new Error('unheard'); })();", "a.js:2:26: Error: unheard"),
        ("a.js", "await new Promise(() => {});", "awaits what never comes"),
        ("b.ts", "namespace A { export const x = 1; }", "b.ts:2:1: SyntaxError: a namespace cannot run"),
        ("a.js", "setTimeout(() => {});", "a script has no timers"),
        ("a.js", "for (;;);", "compute_ms"),
        ("a.js", "'\0'", "a.js:2:2: this is a null byte"),
    ] {
        let answer = portico.push_script(file, format!("{HOOK}\n{line}")).await;
        assert_eq!(answer.status, 422, "{line}");
        assert_has(answer.body.to_string().replace("\\\"", "\""), complaint);
    }
    let common = portico.push_script("a.js", "exports.onExecutePostLogin = () => {};").await;
    assert_has(common.body.to_string(), "a.js:1:1: it exports none of the hooks");
    assert_eq!(portico.admin().get("/plugins/s").await["digest"], running);
}

#[tokio::test]
async fn at_a_call_it_fails_closed_and_the_log_says_where() {
    let portico = with_token_script().await;
    let forgotten = "nothing awaits this promise";
    for (body, place, cause) in [
        ("token.user.name;", "2:", "TypeError"),
        ("token.acess = {};", "2:", "TypeError"),
        ("try { token.access.sub = 'x'; } catch {}", "2:7", "it changed the claim `sub`"),
        (
            "token.setLifetime('access', '1h');",
            "2:7",
            "in argument 2 of `token.setLifetime`, expected a whole number",
        ),
        ("token.access.x = new Set([1]);", "2:", "a Set is no JSON value"),
        ("throw 'text';", "1:", "it threw text"),
        ("if (!Promise.resolve().then(() => false)) token.deny();", "2:", forgotten),
        ("const isOk = Promise.reject().catch(() => false);\nif (!isOk) token.deny();", "2:", forgotten),
        ("try { token.deny(new Set()); } catch {}", "2:", "argument 1 of `token.deny`"),
        ("return new Error('no');", "1:", "to refuse, call `deny`"),
        ("return false;", "1:", "to refuse, call `deny`"),
        ("await new Promise(() => {});", "1:", "never settles"),
        ("let turns = 0;\nfor (;;) turns++;", "", "compute_ms"),
        ("for (;;) try { /(a+)+$/.test('a'.repeat(99) + 'b'); } catch {}", "2:", "compute_ms"),
        ("for (;;) await 0;", "", "compute_ms"),
        ("const deeper = () => deeper() + 1;\ndeeper();", "2:", "Maximum call stack size exceeded"),
        ("JSON.parse('['.repeat(1e5));", "1:", "call stack exhausted"),
        (
            "const all = [];\nfor (;;) try { all.push(new ArrayBuffer(1 << 24)); } catch {}",
            "3:",
            "memory_mib = 64",
        ),
        ("const isAllowed = async () => false;\nif (!isAllowed()) token.deny();", "3:6", forgotten),
        ("const check = async () => { await 0; throw new Error('late'); };\ncheck();", "2:48", "Error: late"),
        ("Promise.resolve().then(() => null.x);", "2:", "TypeError"),
        ("queueMicrotask(() => null.x);", "2:", "TypeError"),
        ("token.access.x = (async () => 1)();", "2:", "put `await` before it"),
    ] {
        let fault = portico.x_after(body).await.unwrap_err();
        assert!(fault.contains(&format!("s.js:{place}")) && fault.contains(cause), "{body}: {fault}");
    }
}

#[tokio::test]
async fn promises_that_are_awaited_in_any_usual_way_pass() {
    let body = "const one = async () => 1, no = () => Promise.reject(new Error('no'));
        async function* count() { yield 1; yield await one(); }
        const later = one();
        let sum = 0;
        for await (const part of count()) sum += part;
        no().catch(() => {});
        token.access.x = [sum, await later, await Promise.all([one(), 2]), await Promise.race([one(), one()]), await Promise.any([no(), one()]),
            (await Promise.allSettled([no()]))[0].status, await one().finally(one), await { then: (resolve) => resolve(one()) }, await (async () => one())()];";
    assert_eq!(
        with_token_script().await.x_after(body).await,
        Ok(json!([2, 1, [1, 2], 1, 1, "rejected", 1, 1, 1]))
    );
}

#[tokio::test]
async fn a_step_that_is_not_awaited_is_not_skipped() {
    let portico = Setup::new().script("export function login() {}", json!({})).start().await;
    for (line, cause) in [
        ("login.run('otp');", "s.js:3:7: the login went on"),
        ("login.run('otp'); await login.prompt({ title: 'Next' });", "s.js:3:7: the login went on"),
        ("login.run('otp'); login.alternative('password');", "s.js:3:7: the login went on"),
        (
            "['otp'].forEach(async (step) => await login.run(step));",
            "s.js:3:49: the login went on while this was waiting",
        ),
        ("login.run('otp').catch(() => {});", "s.js:3:7: the login went on"),
        ("await Promise.race([login.run('otp'), 1]);", "s.js:3:27: the login went on"),
        ("if ((async () => await false)()) login.alternative('password');", "nothing awaits"),
        ("if (Promise.resolve().then(() => false)) login.fallback('No.');", "nothing awaits"),
        ("await login.run('opt');", "s.js:3:13: it asked to run \"opt\", which is no login step"),
        ("await login.prompt({ title: 'T', feilds: [] });", "unknown key `feilds`; did you mean `fields`?"),
        (
            "await login.redirect('https://other.example');",
            "s.js:3:13: it redirected to https://other.example",
        ),
    ] {
        let source =
            format!("export async function login(login) {{\nawait login.run('password');\n{line}\n}}");
        assert_eq!(portico.push_script("s.js", source).await.status, 200);
        portico.clock.advance(1);
        assert_eq!(portico.begin_script().await.sign_in("member").await.status, 500, "{line}");
        assert_has(portico.cause().await, cause);
    }
}

#[tokio::test]
async fn a_file_as_editors_save_it_loads() {
    let portico = with_token_script().await;
    let source = "#!/usr/bin/env node\r\nexport function updateToken(token: any) {\r\n  token.access.x = `é\r\n${1 as number}!`;\r\n}";
    let wide: Vec<u8> = format!("\u{feff}{source}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (file, bytes) in
        [("S.TS", format!("\u{feff}{source}").into_bytes()), ("s.mts", wide), ("", source.into())]
    {
        assert_eq!(portico.push_script(file, bytes).await.status, 200, "{file}");
        assert_eq!(portico.client("service").credentials(&[]).await.tokens().access()["x"], "é\n1!");
    }
    assert_has(
        portico.push_script("s.js", b"\n// \xe9").await.body.to_string(),
        "s.js: line 2 is not valid UTF-8",
    );
}

#[tokio::test]
async fn a_hostile_file_is_refused_and_the_server_goes_on() {
    let portico = with_token_script().await;
    let nested = |open: &str| format!("{HOOK}; {}", open.repeat(20_000));
    for file in ["s.js", "s.ts"] {
        for source in ["(", "[", "{", "`${", "a=>", "-", "a?a:", "<a"].map(nested) {
            assert_eq!(portico.push_script(file, &source).await.status, 422, "{file} {}", &source[..50]);
        }
    }
    for (file, kib) in [("s.js", 1024), ("s.ts", 128)] {
        let padded = |bytes: usize| format!("{HOOK}{}", " ".repeat(bytes - HOOK.len()));
        assert_has(
            portico.push_script(file, padded((kib << 10) + 1)).await.body.to_string(),
            &format!("limit of {kib} KiB"),
        );
        assert_eq!(portico.push_script(file, padded(kib << 10)).await.status, 200);
    }
    let words = "export function updateToken login ( ) { } [ ] => ; , . ` ${ / * < > : as class async await import from 'portico' \\u é 0n # @ ...";
    let (soup, mut runner) = (
        prop::collection::vec(prop::sample::select(Vec::from_iter(words.split(' '))), 0..12),
        TestRunner::deterministic(),
    );
    for turn in 0..60 {
        let source = format!("{HOOK}\n{}", soup.new_tree(&mut runner).unwrap().current().join(" "));
        let answer = portico.push_script(["s.js", "s.ts"][usize::from(turn % 4 == 0)], &source).await;
        assert!([200, 422].contains(&answer.status), "{source}: {}", answer.body);
    }
    portico.client("service").credentials(&[]).await.tokens();
}
