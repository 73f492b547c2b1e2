import { fileTransport } from "@waybill/messenger/file";
import { testTransport } from "@waybill/messenger/testing";
import { tempFolder } from "../../support/folders.js";

testTransport({
  name: "file",
  abilities: { lease: 1500 },
  create() {
    const folder = tempFolder();
    const open = () => fileTransport({ path: folder.path, lease: 1500, maxSize: 1_000_000 });
    return { transport: open(), open, cleanup: folder[Symbol.dispose] };
  },
});
