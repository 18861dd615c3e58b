// Start pages, each with the paths to which it leads a visitor. The crawler and
// real Chromium are both held to these.

import zlib from "node:zlib";

export const latin1 = (text) => Uint8Array.from(text, (c) => c.charCodeAt(0));
const utf16 = (text) => Uint16Array.from(text, (c) => c.charCodeAt(0));
const type = (value) => ({ "content-type": value });
const refresh = (value) => `<meta http-equiv=Refresh content="${value}">`;

const CAFE = ["/caf%C3%A9"];
const DE = ["/%D0%B4"];
const XHTML = `xmlns="http://www.w3.org/1999/xhtml"`;
const SVG =
  `xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"`;
const A = "<a href=/a>x</a>";

/** Each case is `[paths, body, headers]`. The type is HTML unless given. */
export const LINKS = {
  "follows <a href> however it is written": [
    ["/a", "/b", "/c", "/d"],
    `<A HREF=/a><a title="x > y"\nhref='/b'><a href=" /c\n"><a name=x><p><a href="/d"/>`,
  ],
  "follows nothing that only looks like a link": [
    [],
    `<!-- <a href=/a> --><script>"<a href=/b>"</script><link href=/e>
    <textarea><a href=/d></textarea><title><a href=/f></title>`,
  ],
  "follows the areas of an image map": [["/a"], "<map><area href=/a></map>"],
  "follows frames": [
    ["/a", "/b"],
    "<frameset cols=*,*><frame src=a><frame src=b>",
  ],
  "follows <iframe>, <object> and <embed>": [
    ["/a", "/b", "/c"],
    "<iframe src=a></iframe><object data=b></object><embed type=text/html src=c>",
  ],
  "reads srcdoc, which takes the place of src": [
    ["/in/a"],
    `<base href=in/><iframe src=no srcdoc="<a href=&quot;a&quot;>"></iframe>`,
  ],
  "follows links in SVG": [
    ["/a", "/b"],
    "<svg><a xlink:href=a></a><a href=b xlink:href=no></a></svg>",
  ],
  "skips a template, unless it is a shadow root": [
    ["/a", "/b"],
    `<template><base href=no/><template></template><a href="{{url}}"></template>
    <div><template shadowrootmode=open><a href=a></a></template></div><a href=b>`,
  ],
  "presses the button of a GET form": [
    ["/a?id=1+%26&go=on"],
    `<form action="a?old#x"><input type=hidden name=id value="1 &amp;">
    <input disabled name=no><button name=go value=on>Go</button></form>`,
  ],
  "takes a button's own action and method": [
    ["/a?"],
    "<form action=no method=post><input type=submit formaction=a formmethod=get>",
  ],
  "follows a meta refresh": [["/a"], refresh("0; url=/a")],
  "follows a refresh with quotes": [["/a"], refresh(" 0.1 , URL = 'a'b")],
  "follows a refresh with no url=": [["/urn"], refresh("0 urn")],
  "resolves a refresh against <base>": [
    ["/in/a"],
    `<base href=in/>${refresh("0;a")}`,
  ],
  "ignores a refresh that is not valid": [
    [],
    refresh("url=/a") + refresh("-1;url=/b") + refresh("0x;url=/c"),
  ],
  "follows a Refresh header": [["/a"], "", { refresh: "0;url=a" }],
  "follows a Refresh header on plain text": [
    ["/a"],
    "Wait",
    { refresh: "0;url=a", ...type("text/plain") },
  ],
  "follows a Refresh header that is not ASCII": [
    ["/%C3%A9"],
    "",
    { refresh: "0;url=\xe9" },
  ],
  "decodes entities": [
    ["/?a=1&b=2", "/caf%C3%A9", "/x/y", "/?a&copy=1"],
    `<a href="?a=1&amp;b=2"><a href="caf&eacute;"><a href="x&#x2F;y"><a href="?a&copy=1">`,
  ],
  "applies the first <base> to every link": [
    ["/one/a", "/one/b"],
    `<a href=a><base target=_top><base href="one/"><base href=/two/><a href=b>`,
  ],
  "ignores a <base> that can be none": [
    ["/a"],
    `<base href="javascript:;"><a href=a>`,
  ],
  "reads on after inline SVG": [
    ["/a", "/b"],
    `<svg><title/><style/><a href=/a></a></svg><script>"<a href=/x>"</script><a href=/b>`,
  ],
  "reads XHTML": [
    ["/a", "/b"],
    `<html ${XHTML}><script/><a href="/a"/><![CDATA[> <a href="/no"/>]]>
    <h:a ${XHTML.replace("=", ":h=")} href="/b"/></html>`,
    type("application/xhtml+xml"),
  ],
  "reads XHTML that is served as XML": [
    ["/a"],
    `<html ${XHTML}><a href="/a"/></html>`,
    type("text/xml"),
  ],
  "looks for no links in other XML": [
    [],
    `<feed><a href="/a"/></feed>`,
    type("application/xml"),
  ],
  "reads an SVG document": [
    ["/a"],
    `<svg ${SVG}><a xlink:href="/a"/></svg>`,
    type("image/svg+xml"),
  ],
  "reads a body that has no type": [["/a"], A, type("")],
  "reads a body whose type is not valid": [["/a"], A, type("html")],
  "reads a body of the type */*": [["/a"], A, type("*/*")],
  "takes the last of two types": [["/a"], A, type("text/plain, text/html")],
  "looks for no links in what is not HTML": [[], A, type("text/plain")],
  "takes the charset from the header before a <meta>": [
    CAFE,
    latin1("<meta charset=koi8-r><a href=caf\xe9>"),
    type('Text/HTML; Charset="ISO-8859-1"'),
  ],
  "takes the charset from <meta charset>": [
    DE,
    latin1("<meta charset=windows-1251><a href=\xe4>"),
  ],
  "takes the charset from <meta http-equiv>": [
    ["/%E3%81%82"],
    latin1(
      `<meta http-equiv=Content-Type content="text/html; charset=Shift_JIS"><a href=\x82\xa0>`,
    ),
  ],
  "takes the charset from late in the head": [
    DE,
    latin1(
      `<style>${" ".repeat(9000)}</style><meta charset=cp1251><a href=\xe4>`,
    ),
  ],
  "takes the first charset that exists": [
    DE,
    latin1("<meta charset=nonsense><meta charset=cp1251><a href=\xe4>"),
  ],
  "takes the charset from an XML declaration": [
    DE,
    latin1(`<?xml version="1.0" encoding="cp1251"?><a ${XHTML} href="\xe4"/>`),
    type("application/xhtml+xml"),
  ],
  "takes UTF-16 from an XML declaration": [
    CAFE,
    utf16(`<?xml version="1.0"?><a href=café>`),
  ],
  "takes a <meta> of UTF-16 for UTF-8": [
    CAFE,
    "<meta charset=utf-16><a href=café>",
  ],
  "takes a <meta> of x-user-defined for Windows-1252": [
    CAFE,
    latin1("<meta charset=x-user-defined><a href=caf\xe9>"),
  ],
  "takes a byte-order mark before the header": [
    CAFE,
    utf16("\ufeff<a href=café>"),
    type("text/html; charset=utf-8"),
  ],
  "falls back on Windows-1252 for what is not UTF-8": [
    CAFE,
    latin1("<a href=caf\xe9>Le caf\xe9 de la gare est ferm\xe9 en \xe9t\xe9"),
  ],
  "sends a query in the page's charset, and a path in UTF-8": [
    ["/%D0%B4?%E4=%26%2312354%3B&a%20b"],
    latin1(`<meta charset=cp1251><a href="\xe4?\xe4=&#12354;&a b\n ">`),
  ],
  "sends a query in a charset of two bytes": [
    ["/?%82%A0"],
    latin1("<meta charset=sjis><a href=?\x82\xa0>"),
  ],
};

const CODINGS = {
  "gzip": zlib.gzipSync(A),
  "GZIP": zlib.gzipSync(A),
  "x-gzip": zlib.gzipSync(A),
  "br": zlib.brotliCompressSync(A),
  "zstd": zlib.zstdCompressSync(A),
  "deflate": zlib.deflateSync(A),
  "Deflate": zlib.deflateRawSync(A),
  "gzip, gzip": zlib.gzipSync(zlib.gzipSync(A)),
  "deflate,br": zlib.brotliCompressSync(zlib.deflateSync(A)),
  "identity": A,
  "utf-8": A,
};
for (const [coding, body] of Object.entries(CODINGS)) {
  LINKS[`reads the Content-Encoding ${coding}`] = [
    ["/a"],
    body,
    { "content-encoding": coding },
  ];
}

/** The same, for what a page loads. */
export const ASSETS = {
  "loads images, scripts and styles": [
    ["/a", "/b", "/c", "/d", "/e", "/f"],
    `<body background=f><img src=a><script src=b></script><input type=image src=d>
    <link rel="Alternate StyleSheet" title=x href=c><video poster=e></video>
    <link rel=canonical href=no><script type=text/x-template src=no></script>
    <img src=""><template><img src=no></template>`,
  ],
  "loads a srcset": [
    ["/a,1", "/b"],
    `<img srcset=" a,1 1x"><picture><source srcset="b,"><img></picture>`,
  ],
  "loads the images of SVG": [["/a"], "<svg><image xlink:href=a /></svg>"],
  "loads what CSS names": [
    ["/a", "/b", "/c)", "/d", "/e"],
    `<style>@import "a"; @import url(b); /* url(no) */
    p { background: URL( 'c)' ), url(\\64 ); fill: url(#x) }
    p::after { content: "url(no)" }</style><p><b style="background:url(e)">x`,
  ],
};
