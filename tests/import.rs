//! Importing and exporting users in every format.

use aws_lc_rs::pbkdf2;
use data_encoding::{BASE64, BASE64_NOPAD};

use crate::support::*;

fn exported(portico: &Portico) -> Vec<Value> {
    serde_json::from_str(&portico.cli("user export")).unwrap()
}

fn pbkdf2_of(password: &str, algorithm: pbkdf2::Algorithm, length: usize) -> Vec<u8> {
    let mut hash = vec![0; length];
    pbkdf2::derive(algorithm, 1000.try_into().unwrap(), b"sixteen-salt-b~>", password.as_bytes(), &mut hash);
    hash
}

#[tokio::test]
async fn a_table_reads_alike_however_a_spreadsheet_saved_it() {
    let portico = Portico::start().await;
    let clean = "User Name,E-Mail,Roles,Enabled,Tenants,Desk\nZoë,zoe@example.com,\"a, b\",no,north=x|y,4\n";
    let saved: [Vec<u8>; 7] = [
        clean.into(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(),
        "sep=;\nStaff, by name;;\n;;;\nUSERNAME;email;roles;enabled;tenants;Desk;\n\n Zoë ;zoe@example.com;a, b;FALSE;north=x,y;4;\n;;;;;\n".into(),
        "\u{feff}login\tmail\trole\tactive\ttenant\tDesk\rZoë\tzoe@example.com\ta;b\t0\tnorth=x,y\t4".encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("[Draft] Staff\n{clean}{}", clean.lines().next().unwrap()).into(),
        r#"{"Username": "Zoë", "Email": "zoe@example.com", "roles": ["a", "b"], "enabled": false, "tenants": {"north": ["x", "y"]}, "attributes": {"Desk": "4"}}"#.into(),
        encoding_rs::WINDOWS_1252.encode(clean).0.into(),
    ];
    for (index, content) in saved.iter().enumerate() {
        portico.write("staff", content);
        if index == 6 {
            assert_has(portico.refused("user import staff", 1), "--encoding windows-1252");
        }
        portico.cli(if index == 6 {
            "user import staff --encoding windows-1252"
        } else {
            "user import staff"
        });
        let mut user = portico.json("user show zoë");
        assert!(user["id"].take().is_string() && user["created_at"].take().is_u64());
        let expected = json!({
            "id": null, "created_at": null, "username": "zoë", "disabled": true, "always_step_up": false, "has_password": false, "factors": [], "roles": ["a", "b"], "groups": [],
            "tenants": {"north": ["x", "y"]}, "attributes": {"email": "zoe@example.com", "Desk": "4"},
        });
        assert_eq!(user, expected, "file {index}");
        portico.cli("user remove zoë");
    }
}

#[tokio::test]
async fn a_date_is_read_in_any_spelling_that_leaves_no_doubt() {
    let portico = Portico::start().await;
    let import = |cell: &str| {
        portico.write("one.csv", format!("username;DOB\nmember;{cell}\n"));
        portico.run(&["user", "import", "one.csv", "--update"], "").status.success()
    };
    for spelling in ["1990/3/4", "04.03.1990", "4 Mar 1990", "04-MAR-1990", "March 4, 1990"] {
        assert!(import("2000-01-01") && import(spelling), "{spelling}");
        assert_eq!(portico.json("user show member")["attributes"]["birthdate"], "1990-03-04");
    }
    for doubtful in ["03/04/1990", "03/04/05", "04.03.90", "4-Mar-90", "32936"] {
        assert!(!import(doubtful), "{doubtful}");
    }
}

#[tokio::test]
async fn every_bad_row_is_reported_by_its_line_and_nothing_is_imported() {
    let portico = Portico::start().await;
    let table = "Title\n\nusername,Password Hash,disabled,birthdate,name\ngood,,,,\"two\nlines\"\n\nmd5,$1$x$y,,,\nflag,,perhaps,,\n\
                 date,,,01/02/1990,\nshifted,,,,Doe, Jo\nGOOD,,,,\n1.2E+11,,,,\npadded,,,,Jo\0\nTotal: 7\n";
    let lines = "{\"username\": \"good\"}\n\n{\"username\": \"cut\n{\"username\": \"member\"}\n";
    let table_errors = [
        (7, "password_hash"),
        (8, "true or false"),
        (9, "YYYY-MM-DD"),
        (10, "no heading"),
        (11, "line 4"),
        (12, "rounded"),
        (13, "control characters"),
        (14, "one cell"),
    ];
    for (content, errors) in
        [(table, &table_errors[..]), (lines, &[(3, "not valid JSON"), (4, "exists already")])]
    {
        portico.write("bad", content);
        let report = portico.refused("user import bad", 1);
        assert_eq!(report.lines().count(), errors.len() + 1, "{report}");
        for (line, (number, cause)) in report.lines().zip(errors) {
            assert!(line.starts_with(&format!("error: bad:{number}: ")) && line.contains(cause), "{line}");
        }
        portico.refused("user show good", 4);
    }
    for (header, cause) in [
        ("username,Pasword", "did you mean `password`?"),
        ("username,MFA seed", "may matter"),
        ("user,login", "two columns"),
        ("a,b", "`username`"),
    ] {
        portico.write("bad", format!("{header}\na,b\n"));
        assert_has(portico.refused("user import bad", 1), cause);
    }
}

#[tokio::test]
async fn foreign_hashes_sign_in_and_are_replaced_at_the_first_login() {
    let portico = Portico::start().await;
    let (password, salt) = ("pässword", BASE64_NOPAD.encode(b"sixteen-salt-b~>"));
    let hash = |algorithm, length| BASE64_NOPAD.encode(&pbkdf2_of(password, algorithm, length));
    let bcrypt = bcrypt::hash_with_salt(password, 4, [7; 16]).unwrap().to_string();
    let hashes = [
        bcrypt.replace("$2b$", "$2y$"),
        format!("{{bcrypt}}{bcrypt}"),
        format!("$pbkdf2-sha512$i=1000,l=64${salt}${}", hash(pbkdf2::PBKDF2_HMAC_SHA512, 64)),
        format!("$pbkdf2$1000${salt}${}", hash(pbkdf2::PBKDF2_HMAC_SHA1, 20)).replace('+', "."),
        format!("bcrypt${bcrypt}"),
        format!("{{PBKDF2-SHA256}}1000${salt}${}", hash(pbkdf2::PBKDF2_HMAC_SHA256, 32)),
        format!(
            "pbkdf2:sha256:1000$sixteen-salt-b~>${}",
            data_encoding::HEXLOWER.encode(&pbkdf2_of(password, pbkdf2::PBKDF2_HMAC_SHA256, 32))
        ),
        format!("pbkdf2_sha256$1000$sixteen-salt-b~>${}=", hash(pbkdf2::PBKDF2_HMAC_SHA256, 32)),
    ];
    let portal = portico.client("portal");
    for (index, hash) in hashes.iter().enumerate() {
        let name = format!("a{index}");
        portico.import(json!([{"username": name, "password_hash": hash}]));
        assert_eq!(portal.try_password(&name, "wrong", &[]).await.error(), "invalid_grant");
        let first = portal.try_password(&name, password, &[]).await.tokens();
        assert!(
            exported(&portico)[index]["password_hash"]
                .as_str()
                .unwrap()
                .starts_with("$argon2id$v=19$m=19456,"),
            "{hash}"
        );
        portal.try_password(&name, password, &[]).await.tokens();
        portico.import(json!([{"username": name, "password_hash": hash}]));
        assert!(portal.is_active(&first).await);
    }
    for costly in [bcrypt.replace("$04$", "$31$"), hashes[2].replace("i=1000", "i=900000000")] {
        portico.write("one", json!({"username": "costly", "password_hash": costly}).to_string());
        assert_has(portico.refused("user import one", 1), "costs too much");
    }
}

#[tokio::test]
async fn a_keycloak_realm_brings_passwords_codes_and_inherited_roles() {
    use argon2::{Algorithm, Argon2, Params, Version};
    let portico = Portico::start().await;
    let credential = |kind: &str, secret: Value, data: Value| json!({"type": kind, "secretData": secret.to_string(), "credentialData": data.to_string()});
    let password = |hash: &[u8], data| {
        credential(
            "password",
            json!({"value": BASE64.encode(hash), "salt": BASE64.encode(b"sixteen-salt-b~>")}),
            data,
        )
    };
    let mut argon2 = [0; 32];
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(7168, 5, 1, None).unwrap());
    hasher.hash_password_into(password_of("newer").as_bytes(), b"sixteen-salt-b~>", &mut argon2).unwrap();
    let settings = json!({"hashLength": ["32"], "memory": ["7168"], "type": ["id"], "version": ["1.3"], "parallelism": ["1"]});
    let realm = json!({
        "realm": "staff",
        "roles": {"realm": [{"name": "boss", "composites": {"realm": ["admin"], "client": {"shop": ["refund"]}}}]},
        "groups": [{"name": "board", "realmRoles": ["boss"], "subGroups": [{"name": "guests"}]}],
        "users": [
            {
                "id": "f0e1", "username": "older", "enabled": true, "firstName": "Old", "lastName": "Account", "groups": ["/board/guests"],
                "attributes": {"desk": ["4"]},
                "credentials": [
                    password(&pbkdf2_of(&password_of("older"), pbkdf2::PBKDF2_HMAC_SHA256, 64), json!({"hashIterations": 1000, "algorithm": "pbkdf2-sha256"})),
                    credential("otp", json!({"value": "twenty-letters-as-is"}), json!({"subType": "totp", "digits": 6, "period": 30, "algorithm": "HmacSHA1"})),
                ],
            },
            {"username": "newer", "enabled": true, "credentials": [password(&argon2, json!({"hashIterations": 5, "algorithm": "argon2", "additionalParameters": settings}))]},
            {"username": "left", "enabled": false, "requiredActions": ["UPDATE_PASSWORD"], "attributes": {"phone_number_verified": ["true"]}},
            {"username": "service-account-shop", "enabled": true, "serviceAccountClientId": "shop"},
        ],
    });
    portico.write("realm.json", format!("{realm:#}"));
    portico.write("realms.json", json!([realm, {"realm": "master", "users": []}]).to_string());
    assert_has(portico.refused("user import realms.json", 1), "a second realm");
    let notes = String::from_utf8(portico.run(&["user", "import", "realm.json", "--dry-run"], "").stderr);
    assert_has(notes.unwrap(), "a temporary password becomes permanent");
    assert_eq!(portico.json("user import realm.json"), json!({"added": 3, "updated": 0}));
    let older = portico.json("user show older");
    assert_eq!(
        (&older["roles"], &older["attributes"]["desk"]),
        (&json!(["admin", "boss", "shop:refund"]), &json!("4"))
    );
    assert_eq!(portico.json("user show left")["disabled"], true);

    let code = totp(&data_encoding::BASE32_NOPAD.encode(b"twenty-letters-as-is"), portico.clock.now());
    let page =
        portico.web().ask_for(&portico.browser(), "adaptive").await.sign_in("older").await.enter(&code).await;
    assert_eq!(portico.web().finish(&page).await.id()["sub"], "f0e1");
    portico.web().sign_in(&portico.browser(), "newer", &[]).await;
}

#[tokio::test]
async fn an_export_round_trips_in_every_format_and_no_cell_is_a_formula() {
    let portico = Portico::start().await;
    let page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("newcomer").await;
    let recovery_code =
        page.enter(&totp(&page.text(".codes"), portico.clock.now())).await.texts(".codes li").remove(0);
    portico.import(json!([
        {"username": "=cmd|' /c calc'!a1", "id": "-1", "name": "+1;=2", "email": " @padded ", "roles": ["a,b", "=c"], "disabled": true},
        {"username": "'=quoted", "name": "two\nlines, \"quoted\"", "address": {"country": "X"}, "attributes": {"level": 3, "": [null]}},
    ]));
    let original = exported(&portico);
    for file in ["all.csv", "all.jsonl", "all.json"] {
        portico.cli(&format!("user export {file}"));
        let other = Portico::start().await;
        ["member", "manager", "newcomer"]
            .iter()
            .for_each(|name| _ = other.cli(&format!("user remove {name}")));
        other.cli(&format!("user import {}", portico.setup.path(file).display()));
        assert_eq!(exported(&other), original, "{file}");
        other
            .web()
            .ask_for(&other.browser(), "otp")
            .await
            .sign_in("newcomer")
            .await
            .enter(&recovery_code)
            .await
            .code();
    }
    let mut table = csv::Reader::from_path(portico.setup.path("all.csv")).unwrap();
    assert!(
        table
            .records()
            .all(|row| row.unwrap().iter().all(|cell| !cell.trim_start().starts_with(['=', '+', '-', '@'])))
    );
}

#[tokio::test]
async fn an_update_changes_only_what_it_gives_and_what_it_safely_can() {
    let portico = Portico::start().await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    portico.write("again", include_str!("fixtures/example/users.json"));
    assert_eq!(portico.json("user import again --update"), json!({"added": 0, "updated": 3}));
    assert!(portico.web().is_active(&tokens).await, "the same password signs nobody out");
    for (user, cause) in [
        (json!({"username": "member", "totp_secret": null}), "reset-factors"),
        (json!({"username": "new", "id": "service"}), "a client has the id"),
    ] {
        portico.write("one", user.to_string());
        assert_has(portico.refused("user import one --update", 1), cause);
    }
    portico.write("one", "username\nnew");
    assert_has(portico.cli("user import one --dry-run"), "would add 1");
    portico.refused("user show new", 4);
}

#[tokio::test]
async fn a_burst_of_password_checks_is_bounded() {
    let (hasher, password) = (portico::users::Hasher::default(), portico::base::secret::Secret::new("x"));
    let mut checks: futures_util::stream::FuturesUnordered<_> =
        (0..1000).map(|_| hasher.verify(&password, None)).collect();
    for _ in 0..500 {
        if let Err(refusal) = futures_util::StreamExt::next(&mut checks).await.unwrap() {
            return assert!(refusal.is_temporary());
        }
    }
    panic!("all were queued");
}

#[tokio::test]
async fn a_table_that_would_lose_or_misread_people_is_refused() {
    let portico = Portico::start().await;
    for (table, cause) in [
        ("username,name\na,\"Ann\nb,Bob\n", ":2: a quote is never closed"),
        ("username,name,desk\na,\"Ann,1\nb,\"Bob\",2\n", ":2: a quote is never closed"),
        ("username,name\na,Ann\n\nusername,name,roles\nb,Bob,x\n", ":1: this header differs"),
        ("username,email,desk\na,a@example.com,1\nTotal,1,\n", ":3: email"),
        ("username,Suspension\na,yes\n", "may matter"),
        ("username,PIN\na,1234\n", "may matter"),
        ("username,name\n#N/A,Ann\n", "a spreadsheet's error"),
        ("username,password\na,1.23457E+11\n", "rounded"),
        (
            &format!("username,password\na,{}\n", bcrypt::hash_with_salt("x", 4, [7; 16]).unwrap()),
            "is a hash",
        ),
        ("username\n..\n", "just dots"),
    ] {
        portico.write("bad", table);
        assert_has(portico.refused("user import bad", 1), cause);
    }
}

#[tokio::test]
async fn an_emptied_list_takes_away_and_another_empty_cell_changes_nothing() {
    let portico = Portico::start().await;
    portico.write(
        "change",
        "username,Roles,name,accountEnabled\nUSERNAME,roles,Name,AccountEnabled\nmanager,,,FALSE\n",
    );
    assert_eq!(portico.json("user import change --update"), json!({"added": 0, "updated": 1}));
    let user = portico.json("user show manager");
    assert_eq!(
        [&user["roles"], &user["attributes"]["name"], &user["disabled"]],
        [&json!([]), &json!("Test Manager"), &json!(true)]
    );
    assert_eq!(portico.json("audit")[0]["user_id"], user["id"]);
}

#[tokio::test]
async fn a_large_import_that_a_crash_interrupts_is_finished_at_the_next_start() {
    let mut portico = Setup::new().spawn().await;
    let rows: Vec<_> =
        (0..4000).map(|line| json!({"line": line, "user": {"username": format!("u{line}")}})).collect();
    let (admin, journal) = (portico.admin(), portico.setup.path("data/store/journal"));
    let request = tokio::spawn(admin.request("POST /user-import").json(&json!({"rows": rows})).send());
    while !journal.exists() && !request.is_finished() {
        tokio::task::yield_now().await;
    }
    portico.restart(json!({})).await;
    assert_eq!((exported(&portico).len(), journal.exists()), (4003, false));
}
