import type { Settings } from '../../../config/schema.ts';
import { quoted } from '../../../errors/refusal.ts';
import { denied } from '../../../policy/denied.ts';
import { misreading, READING_SETTINGS } from '../reading.ts';

/** They change how values are shown, how long the session waits, or how it plans. */
const SETTABLE = `application_name bytea_output check_function_bodies client_min_messages constraint_exclusion
  cursor_tuple_fraction default_toast_compression default_with_oids datestyle default_statistics_target
  default_table_access_method default_tablespace default_text_search_config default_transaction_deferrable
  default_transaction_isolation default_transaction_read_only effective_cache_size enable_[a-z_]+
  escape_string_warning extra_float_digits from_collapse_limit geqo idle_in_transaction_session_timeout
  idle_session_timeout intervalstyle jit join_collapse_limit lc_monetary lc_numeric lc_time lock_timeout
  maintenance_work_mem max_parallel_workers_per_gather plan_cache_mode random_page_cost row_security search_path
  seed seq_page_cost statement_timeout synchronize_seqscans synchronous_commit tcp_keepalives_(count|idle|interval)
  timezone transaction_deferrable transaction_isolation transaction_read_only transaction_timeout work_mem xmlbinary
  xmloption`.split(/\s+/);

/** Others can hold a secret, as primary_conninfo and archive_command do. */
const ONLY_READABLE = `block_size in_hot_standby integer_datetimes is_superuser lc_collate lc_ctype lc_messages
  max_connections max_locks_per_transaction max_function_args max_identifier_length max_index_keys
  max_prepared_transactions role server_encoding server_version server_version_num session_authorization`.split(/\s+/);

const HINT = 'PERMISSION_AGENT_ALLOWED_SETTINGS can allow it.';
/** A bare name is taken to mean none of their relations, so they must be on no client's path. A regular expression. */
export const OFF_PATH = 'information_schema|pg_toast';
/** Set in the start-up packet, where no reset can shed it. */
export const MASK_KEY_SETTING = 'foodme.mask_key';
const NEVER_LISTED = ['role', 'session_authorization', MASK_KEY_SETTING, ...READING_SETTINGS];

/** Which settings a client may change and read under a policy. */
export class SettingRules {
  /** Regular expressions that JavaScript and Postgres read alike, for names that only the server will see. */
  readonly unsettable: string;
  readonly unreadable: string;
  /** The schema that "$user" on a search_path means for everyone who shares the forwarder's account. */
  readonly accountSchema: string | undefined;
  readonly #maySetRole: boolean;

  constructor(settings: Settings) {
    const listed = (settings.PERMISSION_AGENT_ALLOWED_SETTINGS ?? []).map((name) =>
      name.replace(/\W/g, (mark) => (mark === '*' ? '.*' : `\\${mark}`)),
    );
    const anyOf = (names: string[]): string => `(${names.join('|')})$`;
    const settable = [...SETTABLE, ...listed];
    this.unsettable = `^((?!${anyOf(settable)})|(?=${anyOf(NEVER_LISTED)})).*`;
    this.unreadable = `^((?!${anyOf([...settable, ...ONLY_READABLE, ...READING_SETTINGS])})|(?=${anyOf([MASK_KEY_SETTING])})).*`;
    this.accountSchema = settings.DESTINATION_USERNAME;
    // The forwarder's own account may become any role, with that role's rights over row-level security.
    this.#maySetRole = settings.OIDC_ASSUME_USER_SESSION;
  }

  /** `value` is undefined when it is not one constant. */
  checkSet(name: string, value: string | undefined, serverEncoding?: string): void {
    const setting = name.toLowerCase();
    if (setting === 'search_path') this.checkPath(value ?? '');
    if (READING_SETTINGS.includes(setting)) {
      const problem = misreading(setting, value, 'names', serverEncoding);
      if (problem) throw denied(`${problem}, so that statements can be checked`);
    } else if (setting === 'role' && (this.#maySetRole || value === 'none')) {
      return;
    } else if (new RegExp(this.unsettable, 'i').test(name)) {
      throw denied(`the setting ${quoted(name)} cannot be changed`, NEVER_LISTED.includes(setting) ? undefined : HINT);
    }
  }

  checkPath(schemas: string): void {
    const [schema] = new RegExp(OFF_PATH, 'i').exec(schemas) ?? [];
    if (schema) throw denied(`${schema} cannot be on the search_path`, 'Qualify the names that are in it.');
  }

  checkRead(name: string): void {
    if (new RegExp(this.unreadable, 'i').test(name))
      throw denied(
        `the setting ${quoted(name)} cannot be read`,
        name.toLowerCase() === MASK_KEY_SETTING ? undefined : HINT,
      );
  }
}
